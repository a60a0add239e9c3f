"""Every kind of device. To add one, write its module and list it here."""

from feederflex.homes.battery import Batteries
from feederflex.homes.device import Device
from feederflex.homes.flexible_load import FlexibleLoads
from feederflex.homes.hvac import HeatPumps
from feederflex.homes.load import Loads
from feederflex.homes.pv import Panels
from feederflex.homes.vehicle import Vehicles
from feederflex.homes.water_heater import WaterHeaters

# In the order in which they run: the battery comes last, since it answers the rest.
DEVICES: tuple[type[Device], ...] = (
    Loads,
    FlexibleLoads,
    HeatPumps,
    WaterHeaters,
    Vehicles,
    Panels,
    Batteries,
)

SETPOINTS = tuple(name for kind in DEVICES for name in kind.setpoints)
STATES = tuple(name for kind in DEVICES for name in kind.states)
READINGS = (
    *(f"{kind.name}_kw" for kind in DEVICES),
    *(name for kind in DEVICES for name in kind.readings),
    "comfort_violation_c",
    "overridden",
)
