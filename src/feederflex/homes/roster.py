"""Who the homes of a study are: their names, places and device sizes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Bools, Floats, Ints, stream
from feederflex.errors import ProblemsError
from feederflex.homes.catalogue import DEVICES
from feederflex.homes.settings import Homes

Sizes = dict[str, dict[str, Floats]]
"""By device and parameter, a value for each home. NaN where the home has no such device."""


@dataclass(frozen=True)
class Roster:
    names: tuple[str, ...]
    points: tuple[str, ...]
    groups: tuple[str, ...]
    """Empty text for a home in no group."""
    dwellings: Ints
    sizes: Sizes
    warnings: tuple[str, ...] = ()
    """What the user should know about how their table of homes was read."""

    def __len__(self) -> int:
        return len(self.names)


def default_names(count: int) -> tuple[str, ...]:
    return tuple(f"h{number + 1:0{len(str(count))}}" for number in range(count))


def draw_sizes(settings: Homes, groups: Sequence[str], seed: int) -> Sizes:
    """Draw each home's devices. A group's keys take the place of those in `[homes]`."""
    sizes = owned(*draw_devices(settings, groups, seed))
    problems = [
        f"homes.{kind.name}.{first}: it is above {second} in some homes"
        for kind in DEVICES
        for first, second in kind.ordered
        if (sizes[kind.name][first] > sizes[kind.name][second]).any()
    ]
    if problems:
        raise ProblemsError("the scenario", problems)
    return sizes


def draw_devices(
    settings: Homes, groups: Sequence[str], seed: int
) -> tuple[dict[str, Bools], Sizes]:
    """Which homes have each device, and the sizes that every home's would have."""
    count, labels = len(groups), np.array(groups)
    members = {group.name: np.flatnonzero(labels == group.name) for group in settings.groups}
    owners: dict[str, Bools] = {}
    sizes: Sizes = {}
    for kind in DEVICES:
        luck = stream(seed, kind.name).random(count)
        values: dict[str, Floats] = {
            name: stream(seed, kind.name, name).random(count) for name in kind.parameters()
        }
        owners[kind.name], sizes[kind.name] = np.zeros(count, bool), values
        common = dict(getattr(settings, kind.name))
        parts = [(np.flatnonzero(~np.isin(labels, list(members))), common)]
        for group in settings.groups:
            own = {key: value for key, value in getattr(group, kind.name) if value is not None}
            parts.append((members[group.name], common | own))
        for homes, keys in parts:
            lucky = homes[np.argsort(luck[homes])[: round(keys["share"] * len(homes))]]
            owners[kind.name][lucky] = True
            for name, draw in values.items():
                low, high = np.broadcast_to(keys[name], 2)
                draw[homes] = low + (high - low) * draw[homes]
    return owners, sizes


def owned(owners: Mapping[str, Bools], sizes: Sizes) -> Sizes:
    return {
        device: {name: np.where(owners[device], size, np.nan) for name, size in values.items()}
        for device, values in sizes.items()
    }
