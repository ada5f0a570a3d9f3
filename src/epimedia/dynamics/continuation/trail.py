"""A curve followed both ways from one station, as far as it goes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from epimedia.dynamics.continuation.curve import Local, Station
from epimedia.dynamics.continuation.ends import End
from epimedia.dynamics.continuation.step import Step
from epimedia.dynamics.continuation.walk import Walk
from epimedia.engine.solve import Array


@dataclass(eq=False)
class Trail(Generic[Local]):
    stations: list[Station[Local]]  # from one end to the other, special ones included
    steps: list[Step[Local]]
    ends: list[End]

    @cached_property
    def _chords(self) -> tuple[Array, Array]:
        ends = [(step.start.u, step.end.u) for step in self.steps] or [(self.stations[0].u,) * 2]
        starts, stops = np.array(ends).swapaxes(0, 1)
        return starts, stops - starts

    def _gaps(self, u: Array, ignoring: slice = slice(0)) -> Array:
        """The distance from each step's chord, against its length."""
        scale = self.stations[0].curve.scale(u)
        scale[ignoring] = np.inf
        offsets, chords = (u - self._chords[0]) / scale, self._chords[1] / scale
        squares = (chords**2).sum(axis=1) + 1e-10
        shares = np.clip((offsets * chords).sum(axis=1) / squares, 0, 1)
        return np.sqrt(((offsets - shares[:, None] * chords) ** 2).sum(axis=1) / squares)

    def is_near(self, u: Array, ignoring: slice = slice(0)) -> bool:
        return bool((self._gaps(u, ignoring) < 0.1).any())

    def passes_through(self, u: Array) -> bool:
        gaps = self._gaps(u)
        near = [k for k in np.argsort(gaps)[:3] if gaps[k] < 0.25]
        return any(not self.steps or self.steps[k].passes_through(u) for k in near)


def trail_from(
    start: Station[Local],
    special: Callable[[Step[Local]], Sequence[Station[Local]]],
    most_steps: int,
) -> Trail[Local]:
    """`special` is called on each step, and gives the stations to keep from within it."""
    trail = Trail([start], [], [])
    for heading in (start.reversed(), start):
        walk = Walk(heading, most_steps)
        for step in walk:
            trail.stations += [*special(step), step.end]
            trail.steps.append(step)
        trail.ends += [walk.end] * (2 if walk.end is End.CLOSED else 1)
        if len(trail.ends) >= 2:
            break
        trail.stations.reverse()
    del trail.ends[2:]
    return trail
