"""Pseudo-arclength continuation (Keller), with steps chosen from the curve itself."""

import math
from collections.abc import Iterator
from typing import Generic

import numpy as np

from epimedia.dynamics.continuation.curve import Local, Station, corrected, length
from epimedia.dynamics.continuation.edges import is_at_an_end, kept_inside, landed, ways_out
from epimedia.dynamics.continuation.ends import End
from epimedia.dynamics.continuation.step import Step

_SHORTEST = 1e-6
_BEND = 0.2  # radians in a step
_CORNER = 1e-4  # a step this short may bend by any angle
_CAUTIOUS = 1e-3  # the shortest step taken only because a watched number nears 0


class Walk(Generic[Local]):
    """The steps from `start` along its tangent. Once they run out, `end` says why."""

    def __init__(
        self, start: Station[Local], most_steps: int, may_close: bool = True, first: float = 0.2
    ) -> None:
        self._start, self._most_steps, self._may_close = start, most_steps, may_close
        self._first, self.end = first, End.TOO_LONG

    def __iter__(self) -> Iterator[Step[Local]]:
        here, stride = self._start, self._first
        for count in range(self._most_steps):
            while not (found := _advanced(here, stride)):
                stride /= 2.5
                if stride < _SHORTEST or ways_out(here).min() < _SHORTEST:
                    self.end = End.RANGE if is_at_an_end(here, 1e-2) else End.STALLED
                    return
            step, end = _cut_short(Step(here, found[0]))
            if not end and count > 2 and self._may_close and self._closes(step):
                step, end = Step(here, self._start_on(step)), End.CLOSED
            if end:
                self.end = end
            if (step.end.u != here.u).any():
                yield step
            if end:
                return
            growth = min(max(0.75 * _BEND / (found[1] + 1e-9), 0.6), 2)
            stride = max(stride, _CORNER)
            stride = min(1.0, stride * growth, max(_CAUTIOUS, 1.5 * _way_to_a_zero(step)))
            here = here.curve.recentred(step.end)

    def _closes(self, step: Step[Local]) -> bool:
        start = self._start
        is_near = length((step.end.u - start.u) / start.scale) < 2
        return (
            is_near
            and float(start.direction @ step.end.direction) > 0
            and step.passes_through(start.u)
        )

    def _start_on(self, step: Step[Local]) -> Station[Local]:
        return corrected(step.start.curve, self._start.u, self._start.tangent) or step.end


def _advanced(here: Station[Local], stride: float) -> tuple[Station[Local], float] | None:
    """The next station and the angle to it, unless that may be a jump to another branch."""
    ways = ways_out(here)
    if (room := ways.min()) < 1e-9:
        return None
    if room <= stride:
        # The equations may be undefined past the range, so the step lands on its end.
        k, stride = int(ways.argmin()) - len(ways), room
        there = landed(here, here.u + room * here.tangent, k, here.tangent[k] > 0)
    else:
        there = corrected(here.curve, here.u + stride * here.tangent, here.tangent)
        there = there and kept_inside(Step(here, there))
    if there is None:
        return None
    direction = here.direction
    turned = there.tangent / here.scale
    offset = (there.u - here.u) / here.scale
    cosine = float(direction @ turned) / length(turned)
    ahead = float(direction @ offset)
    miss = length(offset - ahead * direction) / ahead if ahead > 0 else np.inf
    bend = max(math.acos(min(1, max(-1, cosine))), 2 * miss)
    return (there, bend) if bend < 1.5 * _BEND or (stride < _CORNER and miss < 30) else None


def _cut_short(step: Step[Local]) -> tuple[Step[Local], End | None]:
    """At the first margin that it crosses, or at the end of the range."""
    curve = step.start.curve
    reasons = list(margins := curve.margins(step.end.local))
    end = next((reason for reason, margin in margins.items() if margin < 0), None)
    if end:
        zeros = step.zeros(lambda local: np.array([*curve.margins(local).values()]), jumps=True)
        step = Step(step.start, zeros[0].station if zeros else step.start)
        end = reasons[zeros[0].index] if zeros else end
    elif curve.runs_off(step.start) and curve.runs_off(step.end):
        end = End.UNBOUNDED
    return step, End.RANGE if is_at_an_end(step.end, curve.edge) else end


def _way_to_a_zero(step: Step[Local]) -> float:
    curve = step.start.curve
    before, now = curve.watched(step.start.local), curve.watched(step.end.local)
    nearing = (before * now > 0) & (abs(now) < abs(before))
    stride = length((step.end.u - step.start.u) / step.end.scale)
    return float((stride * now / (before - now))[nearing].min(initial=np.inf))
