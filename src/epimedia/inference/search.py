"""The global search: many short climbs, a few long ones, and then hops from the best."""

import math
from dataclasses import dataclass

import numpy as np

from epimedia.engine.solve import Array
from epimedia.inference.climbing import Hill, Summits, climb

_ALIKE = 2e-3  # heights this close are taken for one summit, or one ridge
_MOST_HOPS = 12
_FINALISTS = 8


@dataclass(frozen=True)
class Effort:
    """The counts are for each coordinate."""

    scattered: float = 120
    climbers: float = 10
    patience: int = 1  # the rounds of hops that may gain nothing


def thorough(size: int) -> Effort:
    return Effort(patience=1 + (size > 5) + (size > 8))


def search(
    hill: Hill, known: Array, scattered: int, effort: Effort, random: np.random.Generator
) -> Summits:
    """The best first. Past the first `scattered`, coordinates start at those of `known[0]`."""
    count = math.ceil(effort.scattered * scattered)
    points = np.tile(known[0], (count, 1))
    strata = np.argsort(random.random((count, scattered)), axis=0)
    points[:, :scattered] = (strata + random.random((count, scattered))) / count
    heights = hill.height(points, np.zeros(count, int))
    climbers = max(2 * _FINALISTS, math.ceil(effort.climbers * scattered))
    best = _race(hill, np.vstack([known, points[np.argsort(-heights)[:climbers]]]))
    quiet = 0
    for _ in range(_MOST_HOPS):
        if quiet >= effort.patience or not np.isfinite(best.heights[0]):
            break
        found = _race(hill, _hops(best.points[:3], scattered, max(16, climbers // 2), random))
        quiet = 0 if found.heights[0] > best.heights[0] + 0.02 else quiet + 1
        best = leaders(Summits(*map(np.concatenate, zip(best, found, strict=True))), 2 * _FINALISTS)
    return best


def _race(hill: Hill, starts: Array) -> Summits:
    for iterations, share in ((5, 3), (12, 3)):
        starts = leaders(
            climb(hill, starts, iterations, 1e-2), max(_FINALISTS, len(starts) // share)
        ).points
    return leaders(climb(hill, starts[:_FINALISTS], 50, 1e-3), _FINALISTS)


def leaders(summits: Summits, count: int) -> Summits:
    order = np.argsort(-summits.heights, kind="stable")
    with np.errstate(invalid="ignore"):
        is_new = np.r_[True, np.diff(summits.heights[order]) < -_ALIKE]
    return Summits(*(x[order[is_new][:count]] for x in summits))


def _hops(points: Array, scattered: int, count: int, random: np.random.Generator) -> Array:
    """A few coordinates are drawn anew, which is what leaves a ridge where some have no effect."""
    hops = points[random.integers(len(points), size=count)]
    shares = random.uniform(1, 3.5, (count, 1)) / scattered
    is_drawn = random.random((count, scattered)) < np.minimum(shares, 0.7)
    near = hops[:, :scattered] + random.normal(0, 0.03, is_drawn.shape)
    hops[:, :scattered] = np.where(is_drawn, random.random(is_drawn.shape), near).clip(0, 1)
    return hops
