"""Where homes connect, how many dwellings each stands for, and which load they displace."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from feederflex.grid.points import legs, point_name, terminals
from feederflex.grid.survey import FeederModel

DEFAULT_MOST_HOMES = 120
"""Unless a count is given, a study has a home at each load, up to this many."""
_SITE_KW_PER_DWELLING = 8.0


def resolve(model: FeederModel, text: str) -> list[str]:
    """The connections that a user's bus, point or `a+b` stands for. Raises ValueError."""
    text = text.strip().lower()
    if "." not in text:
        points = [point for point in model.points if terminals(point)[0] == text]
        if not points:
            raise ValueError(f'the feeder has no live bus "{text}"')
        # Across both legs of a split-phase service, and not on each as well.
        bases = [model.base_v_of[point] for point in points]
        if len(points) <= 3 and np.isclose(max(bases), 2 * min(bases)):
            return [points[np.argmax(bases)]]
        return points
    points = []
    for leg in legs(text):
        try:
            bus, first, second = terminals(leg.strip())
        except ValueError:
            raise ValueError(f'"{leg}" is not a point such as 671.1 or 738.1.2') from None
        for node in (first, second):
            if node and f"{bus}.{node}" not in model.nodes:
                raise ValueError(f'the feeder has no live node "{bus}.{node}"')
        points.append(point_name(bus, first, second))
    return ["+".join(points)]


def choose(model: FeederModel, where: str | Sequence[str], count: int | None) -> list[str]:
    """A connection for each home, spread evenly over the candidates. Raises ValueError."""
    if where == "loads":
        candidates = [site.point for site in model.sites if site.kw > 0]
        candidates = candidates or [site.point for site in model.sites]
        count = count or min(len(candidates), DEFAULT_MOST_HOMES)
    elif where == "all":
        candidates = list(model.line_points)
    else:
        candidates = [point for text in where for point in resolve(model, text)]
    if not candidates:
        raise ValueError("the feeder has no such points")
    count = count or len(candidates)
    rounds, rest = divmod(count, len(candidates))
    # The golden ratio's multiples never fall in step with the phases, as a fixed stride would.
    scattered = np.argsort((np.arange(len(candidates)) * (5**0.5 - 1) / 2) % 1)
    picks = sorted([*range(len(candidates))] * rounds + list(scattered[:rest]))
    return [candidates[pick] for pick in picks]


def default_dwellings(model: FeederModel, connections: Sequence[str], scale: float) -> list[int]:
    """Enough for the homes at a point to stand for about half of its load, and at least one."""
    site_kw = {site.point: site.kw * scale for site in model.sites}
    sharing = Counter(connections)
    return [
        max(1, int(sum(site_kw.get(p, 0) for p in legs(c)) / sharing[c] / _SITE_KW_PER_DWELLING))
        for c in connections
    ]


def displaced_kw(
    model: FeederModel, connections: Sequence[str], home_kw: Sequence[float], scale: float
) -> dict[str, float]:
    """How much of each load, after `scale`, the homes at its points take the place of."""
    wanted: dict[str, float] = {}
    for connection, kw in zip(connections, home_kw, strict=True):
        for point in legs(connection):
            wanted[point] = wanted.get(point, 0) + kw / len(legs(connection))
    taken: dict[str, float] = {}
    for site in model.sites:
        there_kw = scale * sum(kw for kw in site.loads.values() if kw > 0)
        if site.point in wanted and there_kw > 0:
            share = min(wanted[site.point] / there_kw, 1)
            for load, kw in site.loads.items():
                taken[load] = taken.get(load, 0) + share * scale * max(kw, 0)
    return taken
