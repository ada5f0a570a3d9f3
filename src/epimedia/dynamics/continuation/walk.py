"""Pseudo-arclength continuation (Keller), with steps chosen from the curve itself."""

import math
from collections.abc import Iterator
from typing import Generic

import numpy as np

from epimedia.dynamics.continuation.curve import Local, Station, corrected, length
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
                if stride < _SHORTEST or _room(here) < _SHORTEST:
                    self.end = End.RANGE if _is_at_an_end(here, 1e-2) else End.STALLED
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
            growth = np.clip(0.75 * _BEND / (found[1] + 1e-9), 0.6, 2)
            stride = max(stride, _CORNER)
            stride = min(1.0, stride * growth, max(_CAUTIOUS, 1.5 * _way_to_a_zero(step)))
            here = here.curve.recentred(step.end)

    def _closes(self, step: Step[Local]) -> bool:
        start = self._start
        heading = step.end.tangent / start.curve.scale(start.u) ** 2
        return float(start.tangent @ heading) > 0 and step.passes_through(start.u)

    def _start_on(self, step: Step[Local]) -> Station[Local]:
        return corrected(step.start.curve, self._start.u, self._start.tangent) or step.end


def _ways_out(here: Station[Local]) -> np.ndarray:
    """How far along the tangent each parameter reaches the end of its range."""
    box = here.curve.box
    values, rates = here.u[-box.shape[1] :], here.tangent[-box.shape[1] :]
    return np.where(rates == 0, np.inf, (np.where(rates > 0, box[1], box[0]) - values) / rates)


def _room(here: Station[Local]) -> float:
    return float(_ways_out(here).min())


def _is_at_an_end(here: Station[Local], within: float) -> bool:
    """Equations are often singular right at the end of a range, as where a rate is 0."""
    count, scale = here.curve.box.shape[1], here.curve.scale(here.u)
    gaps = abs(here.u[-count:] - here.curve.box) / scale[-count:]
    is_inward = (here.tangent / scale)[-count:] * [[1], [-1]] > 1e-3
    return bool(((gaps < within) & ~is_inward).any())


def _advanced(here: Station[Local], stride: float) -> tuple[Station[Local], float] | None:
    """The next station and the angle to it, unless that may be a jump to another branch."""
    curve, ways, across = here.curve, _ways_out(here), None
    if ways.min() < 1e-9:
        return None
    guess = here.u + min(stride, ways.min()) * here.tangent
    if ways.min() <= stride:
        # The equations may be undefined past the range, so the step lands on its end.
        k = int(ways.argmin()) - len(ways)
        stride, across = ways.min(), np.eye(len(guess))[k]
        guess[k] = curve.box[int(here.tangent[k] > 0), k]
    there = corrected(curve, guess, here.tangent, across=across)
    if (
        there
        and (inside := np.clip(there.u[-len(ways) :], *curve.box)).tolist()
        != there.u[-len(ways) :].tolist()
    ):
        there = _on_edge(Step(here, there), inside)
    if there is None:
        return None
    scale = curve.scale(here.u)
    turned = there.tangent / scale
    cosine = float((here.tangent / scale) @ turned) / length(turned)
    offset = (there.u - here.u) / scale
    ahead = float(offset @ (here.tangent / scale))
    miss = length(offset - ahead * here.tangent / scale) / ahead if ahead > 0 else np.inf
    bend = max(math.acos(min(1, max(-1, cosine))), 2 * miss)
    return (there, bend) if bend < 1.5 * _BEND or (stride < _CORNER and miss < 30) else None


def _on_edge(step: Step[Local], inside: np.ndarray) -> Station[Local] | None:
    """For a step that its correction took out of the range."""
    k = int((inside != step.end.u[-len(inside) :]).argmax()) - len(inside)
    guess = step.point((inside[k] - step.start.u[k]) / (step.end.u[k] - step.start.u[k]))
    guess[k] = inside[k]
    edge = corrected(step.start.curve, guess, step.end.tangent, across=np.eye(len(guess))[k])
    return (
        edge
        if edge
        and (np.clip(edge.u[-len(inside) :], *edge.curve.box) == edge.u[-len(inside) :]).all()
        else None
    )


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
    return step, End.RANGE if _is_at_an_end(step.end, curve.edge) else end


def _way_to_a_zero(step: Step[Local]) -> float:
    curve = step.start.curve
    before, now = curve.watched(step.start.local), curve.watched(step.end.local)
    nearing = (before * now > 0) & (abs(now) < abs(before))
    stride = length((step.end.u - step.start.u) / curve.scale(step.end.u))
    return float((stride * now / (before - now))[nearing].min(initial=np.inf))
