"""The global search: many short climbs, a few long ones, and then hops from the best."""

import math
from dataclasses import dataclass

import numpy as np

from epimedia.engine.solve import Array
from epimedia.inference.climbing import Hill, Summits, climb

_ALIKE = 2e-3  # heights this close are taken for one summit, or one ridge
_APART = 0.05  # in the cube
_MOST_HOPS = 20


@dataclass(frozen=True)
class Effort:
    """The first two counts are for each coordinate."""

    scattered: float = 120
    climbers: float = 10
    patience: int = 1  # the rounds of hops that may gain nothing
    finalists: int = 8
    tolerance: float = 1e-3


def thorough(size: int) -> Effort:
    return Effort(patience=1 if size <= 5 else 4)


def search(
    hill: Hill, known: Array, scattered: int, effort: Effort, random: np.random.Generator
) -> Summits:
    """The best first. Past the first `scattered`, coordinates start at those of `known[0]`."""
    count = math.ceil(effort.scattered * scattered)
    points = np.tile(known[0], (count, 1))
    strata = np.argsort(random.random((count, scattered)), axis=0)
    points[:, :scattered] = (strata + random.random((count, scattered))) / count
    heights = hill.height(points, np.zeros(count, int))
    climbers = max(2 * effort.finalists, math.ceil(effort.climbers * scattered))
    best = _race(hill, effort, np.vstack([known, points[np.argsort(-heights)[:climbers]]]))
    quiet, patience = 0, effort.patience
    for _ in range(_MOST_HOPS):
        if quiet >= patience or not np.isfinite(best.heights[0]):
            break
        found = _race(
            hill, effort, _hops(best.points[:3], scattered, max(16, climbers // 2), random)
        )
        gain = found.heights[0] - best.heights[0]
        # One trap suggests others.
        quiet, patience = 0 if gain > 0.02 else quiet + 1, patience + 2 * (gain > 0.3)
        best = leaders(
            Summits(*map(np.concatenate, zip(best, found, strict=True))), 2 * effort.finalists
        )
    return best


def _race(hill: Hill, effort: Effort, starts: Array) -> Summits:
    for iterations, share in ((5, 3), (12, 3)):
        starts = leaders(
            climb(hill, starts, iterations, 10 * effort.tolerance),
            max(effort.finalists, len(starts) // share),
        ).points
    return leaders(climb(hill, starts[: effort.finalists], 50, effort.tolerance), effort.finalists)


def leaders(summits: Summits, count: int) -> Summits:
    """One of each height, and the furthest twin of the best, as a symmetry makes."""
    order = np.argsort(-summits.heights, kind="stable")
    heights, points = summits.heights[order], summits.points[order]
    with np.errstate(invalid="ignore"):
        kept = order[np.r_[True, np.diff(heights) < -_ALIKE]][:count]
    distances = abs(points - points[0]).max(axis=1, initial=0) * (heights > heights[0] - _ALIKE)
    if distances.max() > _APART:
        kept = np.insert(kept, 1, order[distances.argmax()])[: max(count, 2)]
    return Summits(*(x[kept] for x in summits))


def _hops(points: Array, scattered: int, count: int, random: np.random.Generator) -> Array:
    """A few coordinates are drawn anew, which is what leaves a ridge where some have no effect."""
    hops = points[random.integers(len(points), size=count)]
    shares = random.uniform(1, 3.5, (count, 1)) / scattered
    is_drawn = random.random((count, scattered)) < np.minimum(shares, 0.7)
    near = hops[:, :scattered] + random.normal(0, 0.03, is_drawn.shape)
    hops[:, :scattered] = np.where(is_drawn, random.random(is_drawn.shape), near).clip(0, 1)
    return hops
