"""An interval at the head, and the mixes of its corners that deliver it (Proposition 1)."""

from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Complexes, Floats
from feederflex.schemes.reserve.network import Network, Seen

_NEWTON_STEPS = 8


@dataclass(frozen=True)
class Interval:
    """One step of it. Any mix of `kva`, with any weights in the other steps, can be delivered."""

    corners: Floats
    """(corner, channel), as in `settings.corners`."""
    kva: Complexes
    """(corner, site)"""
    shares: Floats
    """(corner, corner of the sites' plan): the identity, unless the interval had to be narrowed."""
    head_kw: Floats
    """(corner, channel)"""
    allowed: Floats
    """The value that each row may reach."""

    @property
    def ends_kw(self) -> tuple[Floats, Floats]:
        """The least and the most that each channel can be asked for, whatever the others are."""
        low = np.where(self.corners == 0, self.head_kw, -np.inf).max(axis=0)
        high = np.where(self.corners == 1, self.head_kw, np.inf).min(axis=0)
        middle = self.head_kw.mean(axis=0)
        return np.where(low <= high, low, middle), np.where(low <= high, high, middle)

    def weights(self, position: Floats) -> Floats:
        """Of each corner, for a position from 0 to 1 along each channel."""
        weights = np.where(self.corners == 1, position, 1 - position).prod(axis=1)
        return weights / weights.sum()

    def mix(self, network: Network, ahead: int, command_kw: Floats) -> tuple[Floats, Seen]:
        """The corners' weights that meet a command, by Broyden's method, and what they cause."""
        slopes = self.head_kw.T @ (2 * self.corners - 1) * 2 / len(self.corners)
        position = np.full(len(command_kw), 0.5)
        seen = network.at(ahead, self.weights(position) @ self.kva)
        for _ in range(_NEWTON_STEPS):
            step = np.linalg.lstsq(slopes, command_kw - seen.head_kw, rcond=1e-4)[0]
            step = np.clip(position + step, 0, 1) - position
            if np.abs(step).max() < 1e-5:
                break
            position, before = position + step, seen.head_kw
            seen = network.at(ahead, self.weights(position) @ self.kva)
            slopes = slopes + np.outer(seen.head_kw - before - slopes @ step, step) / (step @ step)
        return self.weights(position), seen


def safe_interval(
    network: Network, ahead: int, corners: Floats, kva: Complexes, seen: Seen, allowed: Floats
) -> Interval:
    """The interval of these corners, narrowed toward its best mix until it holds in AC."""
    count = len(corners)
    shares, planned = np.eye(count), kva

    def excess(found: Seen) -> float:
        return float((found.values - allowed).max()) if found.solved else np.inf

    if network.exact and excess(seen) > 0:
        centre = np.full(count, 1 / count)
        mixes = [centre, *((shares + centre) / 2), *shares]
        found = np.array([excess(network.at(ahead, mix @ planned)) for mix in mixes])
        best = int(np.argmin(np.maximum(found, -1)))
        anchor, inside = mixes[best], found[best]
        goal = max(inside + 0.2, 0) if inside > 0 else 0
        for attempt in range(12):
            if (worst := excess(seen)) <= goal and np.isfinite(worst):
                break
            factor = (goal - inside) / (worst - inside) if np.isfinite(worst) else 0.6
            factor = factor * 0.99 ** (1 + attempt**2) if attempt < 11 else 0
            shares = anchor + factor * (shares - anchor)
            seen = network.between(ahead, kva := shares @ planned, corners)
        allowed = np.maximum(allowed, seen.values.max(axis=0))
    return Interval(corners, kva, shares, seen.head_kw, allowed)
