"""Who the homes of a study are: their names, places and device sizes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Floats, Ints, stream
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

    def __len__(self) -> int:
        return len(self.names)


def draw_sizes(settings: Homes, groups: Sequence[str], seed: int) -> Sizes:
    """Draw each home's devices. A group's keys take the place of those in `[homes]`."""
    count, labels = len(groups), np.array(groups)
    members = {group.name: np.flatnonzero(labels == group.name) for group in settings.groups}
    sizes: Sizes = {}
    problems = []
    for kind in DEVICES:
        luck = stream(seed, kind.name).random(count)
        draws = {name: stream(seed, kind.name, name).random(count) for name in kind.parameters()}
        values = sizes[kind.name] = {name: np.full(count, np.nan) for name in draws}
        common = dict(getattr(settings, kind.name))
        parts = [(np.flatnonzero(~np.isin(labels, list(members))), common)]
        for group in settings.groups:
            own = {key: value for key, value in getattr(group, kind.name) if value is not None}
            parts.append((members[group.name], common | own))
        for homes, keys in parts:
            owners = homes[np.argsort(luck[homes])[: round(keys["share"] * len(homes))]]
            for name, draw in draws.items():
                low, high = np.broadcast_to(keys[name], 2)
                values[name][owners] = low + (high - low) * draw[owners]
        problems += [
            f"homes.{kind.name}.{first}: it is above {second} in some homes"
            for first, second in kind.ordered
            if (values[first] > values[second]).any()
        ]
    if problems:
        raise ProblemsError("the scenario", problems)
    return sizes
