"""What one outbreak comes to: its peak, its waves, its size and its end."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from epimedia.dynamics.equilibria import Equilibria, Equilibrium
from epimedia.dynamics.forcing import Forcing, forcing_of
from epimedia.dynamics.reproduction.infections import Infections
from epimedia.engine.block import Outcome
from epimedia.engine.simulation import run
from epimedia.model.model import Model, system_of
from epimedia.model.system import Flow
from epimedia.studies.course import Course, Peak, count_waves

_NEW = "#new infections"
_LONG_RUN = 200  # horizons
_LONG_RUN_STEPS = 500_000


@dataclass(frozen=True)
class Outbreak:
    """Measures of the sum of the infected states, up to the horizon, and its fate beyond.

    The measures are None if the run failed before the horizon. `fate` is "dies out", "endemic",
    "oscillates", "seasonal", "grows without bound" or "unknown". It comes from a long run, so it
    is evidence and not proof.
    """

    peak: float | None
    peak_time: float | None
    waves: int | None
    total_infections: float | None
    endemic_level: float | None  # at the equilibrium that the run settles to, or circles
    fate: str
    remark: str | None  # when and where the run failed or grew without bound
    peak_by_state: Mapping[str, Peak]
    endemic_state: Mapping[str, float]


def follow(model: Model, infections: Infections, until: float) -> Course:
    """The model's course, with its flows and its new infections totalled."""
    new = Flow(_NEW, None, None, sympy.Add(*(flow.rate for flow in infections.new)))
    return Course(model, until, (*system_of(model).flows, *[new] * bool(infections.new)))


def measure(model: Model, course: Course, equilibria: Equilibria, until: float) -> Outbreak:
    fate, state, remark = _fate(model, equilibria, until)
    level = sum(state[name] for name in model.infected) if state else None
    if course.failure:
        return Outbreak(None, None, None, None, level, fate, course.failure.message, {}, state)
    peak = course.peak(model.infected)
    by_state = (
        {name: course.peak((name,)) for name in model.infected} if len(model.infected) <= 10 else {}
    )
    total = float(course.series[_NEW].sum()) if _NEW in course.series else None
    waves = count_waves(course.total(model.infected))
    return Outbreak(peak.value, peak.time, waves, total, level, fate, remark, by_state, state)


def _fate(
    model: Model, equilibria: Equilibria, until: float
) -> tuple[str, Mapping[str, float], str | None]:
    times = np.linspace(0, _LONG_RUN * until, 2001)
    # Uneven times, which no cycle can keep in step with.
    times[1:-1] += np.random.default_rng(0).uniform(-0.4, 0.4, len(times) - 2) * times[1]
    result = run(model, times, 1e-8, most_steps=_LONG_RUN_STEPS)
    outcome, failure = result.solution.outcome(0)[0], next(iter(result.failures), None)
    if failure and outcome in (Outcome.BLEW_UP, Outcome.OVERFLOWED):
        return "grows without bound", {}, failure.message
    if failure and outcome is not Outcome.TOO_MANY_STEPS:
        return "unknown", {}, failure.message

    series = result.solution.series[:, 0]
    series = series[:, np.isfinite(series).all(axis=0)]
    infected = series[[name in model.infected for name in model.states]].sum(axis=0)
    if len(infected) < 10:
        return "unknown", {}, None
    early, late = infected[: len(infected) // 2], infected[len(infected) // 2 :]
    if (np.diff(late) > 0).all() and late[-1] > 1.5 * late[0] > early.max() * 1.4:
        still = f"infection is still growing at t = {times[len(infected) - 1]:.3g}"
        return (
            ("grows without bound" if late[-1] > 1e6 * sum(model.states.values()) else "unknown"),
            {},
            still,
        )

    last = dict(zip(model.states, map(float, series[:, -1]), strict=True))
    endemic = [e for e in equilibria.found if any(e.state.get(name) for name in model.infected)]
    # Events can end an outbreak for good, whatever the equations say.
    may_return = not system_of(model).events and early[0] > 0 and _nowhere_to_die_out(equilibria)
    if late.max() <= 1e-9 * early.max() and not may_return:
        return "dies out", dict.fromkeys(model.infected, 0.0), None
    if forcing_of(model) is Forcing.SEASONAL:
        return "seasonal", {}, None
    if late[-1] > 0 and np.ptp(late[len(late) // 2 :]) <= 1e-3 * late[-1]:
        reached = [e for e in endemic if not e.continuum and _is_near(e, last, model)]
        return (
            "endemic",
            reached[0].state if reached else {name: last[name] for name in model.infected},
            None,
        )
    swings = (np.diff(np.sign(np.diff(late))) != 0).sum() > 4
    if len(endemic) == 1 and not endemic[0].continuum and not system_of(model).events:
        return (
            "oscillates" if swings else "endemic" if endemic[0].stable else "unknown",
            endemic[0].state,
            None,
        )
    return "oscillates" if swings else "unknown", {}, None


def _nowhere_to_die_out(equilibria: Equilibria) -> bool:
    """If no disease-free state can attract, a trough must end, however deep."""
    free = [e for e in equilibria.found if e.kind in ("disease-free", "other")]
    return bool(free) and all(e.stable is False and not e.continuum for e in free)


def _is_near(equilibrium: Equilibrium, state: Mapping[str, float], model: Model) -> bool:
    size = sum(state[name] for name in model.infected)
    return all(abs(equilibrium.state[name] - state[name]) <= 2e-3 * size for name in model.infected)
