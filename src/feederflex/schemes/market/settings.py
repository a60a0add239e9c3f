"""The `[market]` table."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from feederflex.inputs.section import NonNegative, Positive, Section
from feederflex.study import SchemeSettings

Share = Annotated[float, Field(gt=0, le=1)]
Spread = Annotated[float, Field(ge=0, le=0.5)]


class Bid(Section):
    """A share of the demand at a bus or point, which is wanted only up to a price."""

    point: str
    """The bus or point whose demand bids."""
    price_per_kwh: float
    """The most that it will pay."""
    share: Share = 1.0
    """The share of the demand there that bids."""


class Generator(Section):
    """A supply bid. At a bus, its size is shared equally by the bus's points."""

    point: str
    """Its point, or a bus whose points share it equally."""
    price_per_kwh: float
    """The price that it asks."""
    max_kw: NonNegative
    """Its limit of real power."""
    max_kvar: NonNegative = 0.0
    """Its limit of reactive power."""


class Household(Section):
    """The weights of (19) to (21) for one dwelling, and the uncertainty that it plans for."""

    hvac: NonNegative = 1.05
    """For each degree from the set point, for an hour: Table 3."""
    water_heater: NonNegative = 0.4
    """The same: Table 4."""
    flexible_load: NonNegative = 0.3
    """For each kWh away from a load's usual power."""
    wear: NonNegative = 0.01
    """For each kWh into or out of storage."""
    outdoor_sd_c: Annotated[float, Field(ge=0, le=20)] = 2.0
    """The standard deviation of the outdoor temperature that a home plans for."""
    hot_water_sd: Spread = 0.5
    """The same for hot-water use, as a share of it."""
    net_load_sd: Spread = 0.2
    """The same for net load, as a share of its uncertain parts."""


class Market(SchemeSettings):
    lost_load_per_kwh: Annotated[float, Field(gt=0, le=1e4)] = 10.0
    """The value of load that is shed."""
    reactive_per_kvarh: float = 0.0
    """The price of reactive power at the substation."""
    kappa: Share = 0.95
    """(32): the share of its rating to which stage two relieves a congested branch."""
    relief_per_kvah: NonNegative = 1.0
    """(27): the penalty on flow above that."""
    imbalance_kw: Positive | None = None
    """(10): the most by which two phases may differ at the substation."""
    imbalance_kvar: Positive | None = None
    """The same for reactive power."""
    simplex: bool = True
    """Clear with HiGHS. Otherwise with `control.solver`."""
    bids: list[Bid] = Field(default_factory=list)
    generators: list[Generator] = Field(default_factory=list)
    hems: Household = Household()

    def injection_points(self) -> Sequence[str]:
        return [generator.point for generator in self.generators]
