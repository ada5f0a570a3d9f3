"""Where a run ends up, long after its horizon. This is evidence from one run, not proof."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from sympy import Symbol

from epimedia.dynamics.equilibria import Equilibria, Equilibrium
from epimedia.dynamics.forcing import Forcing, forcing_of
from epimedia.engine.block import Outcome
from epimedia.engine.simulation import Simulation, run
from epimedia.engine.solve import Array
from epimedia.model.model import Model, system_of

_HORIZONS = 200
_DAMPING_TIMES = 40
_MOST_STEPS = 200_000
_SAMPLES = 2000
_SETTLED = 1e-3


@dataclass(frozen=True)
class Fate:
    word: str  # "dies out", "endemic", "oscillates", "seasonal", "grows without bound", "unknown"
    state: Mapping[str, float] = field(default_factory=dict)  # that it settles to, or circles
    remark: str | None = None


def fate_of(model: Model, hosts: tuple[str, ...], equilibria: Equilibria, until: float) -> Fate:
    dampings = [-e.eigenvalues[0].real for e in equilibria.found if e.stable and e.eigenvalues]
    result = _long_run(model, max([_HORIZONS * until, *(_DAMPING_TIMES / d for d in dampings)]))
    if result.failures:
        unbounded = result.solution.outcome(0)[0] in (Outcome.BLEW_UP, Outcome.OVERFLOWED)
        word = "grows without bound" if unbounded else "unknown"
        return Fate(word, remark=result.failures[0].message)

    series = dict(zip(result.names, result.solution.series[:, 0], strict=True))
    infected = np.sum([series[name] for name in hosts], axis=0)
    _, earlier, _, late = np.split(infected, 4)
    if (np.diff(infected[_SAMPLES // 2 :]) > 0).all() and late[-1] > 1.5 * earlier[-1]:
        unbounded = late[-1] > 1e6 * sum(model.states.values())
        word = "grows without bound" if unbounded else "unknown"
        return Fate(word, remark="infection is still growing at the end of a long run")
    largest = abs(result.solution.series[:, 0]).max(axis=0)
    if largest.min() < 1e-30 * largest[0] and _may_collapse(equilibria):
        return Fate("dies out", dict.fromkeys(hosts, 0.0), "the whole population dies out")
    is_gone = late.max() <= 1e-9 * infected.max()
    is_gone = is_gone and not _must_return(model, equilibria)
    if is_gone and forcing_of(model) is Forcing.SEASONAL:
        is_gone = not _would_return(model, result, _HORIZONS * until)
    if not infected.any() or is_gone:
        return Fate("dies out", dict.fromkeys(hosts, 0.0))
    if forcing_of(model) is Forcing.SEASONAL:
        return Fate("seasonal")

    final = {name: values[-len(late) :] for name, values in series.items()}
    circled = [
        e for e in equilibria.found if _is_endemic_within(e, hosts, final, equilibria.accumulators)
    ]
    if late[-1] > 0 and np.ptp(late) <= _SETTLED * late[-1]:
        reached = circled[0].state if circled else {name: float(series[name][-1]) for name in hosts}
        return Fate("endemic", reached)
    if (np.diff(np.sign(np.diff(late))) != 0).sum() < 4:
        return Fate("unknown", remark="infection is still changing at the end of a long run")
    if len(circled) != 1 or system_of(model).events:
        return Fate("oscillates")
    is_damped = circled[0].stable and np.ptp(late) < 0.9 * np.ptp(earlier)
    return Fate("endemic" if is_damped else "oscillates", circled[0].state)


def _long_run(model: Model, end: float) -> Simulation:
    """To `end`, or as far as a fixed number of steps reaches."""
    # Uneven times, which no cycle can keep in step with.
    shares = np.r_[
        0, np.arange(1, _SAMPLES) + np.random.default_rng(0).uniform(-0.4, 0, _SAMPLES - 1)
    ]
    result = run(model, end * shares / _SAMPLES, 1e-8, most_steps=_MOST_STEPS)
    if result.solution.outcome(0)[0] is Outcome.TOO_MANY_STEPS:
        return run(model, result.failures[0].time * shares / _SAMPLES, 1e-8)
    return result


def _may_collapse(equilibria: Equilibria) -> bool:
    """Whether all states at 0 is more than a saddle to pass, or the mere lack of disease."""
    empty = [e for e in equilibria.found if not any(e.state.values())]
    return bool(equilibria.method) and all(e.kind == "other" and e.stable for e in empty)


def _must_return(model: Model, equilibria: Equilibria) -> bool:
    """If no disease-free state can attract, a trough ends, however deep. Events aside."""
    free = [e for e in equilibria.found if e.kind in ("disease-free", "other")]
    repelling = bool(free) and all(e.stable is False and not e.continuum for e in free)
    return repelling and not system_of(model).events


def _would_return(model: Model, result: Simulation, end: float) -> bool:
    """Whether a trace of infection grows in the population as the run left it."""
    final = dict(zip(model.states, result.solution.series[:, 0, -1], strict=True))
    trace = 1e-100 * sum(map(abs, final.values()))
    start = {Symbol(x): np.array([trace if x in model.infected else final[x]]) for x in final}
    again = run(model, np.linspace(0, end, _SAMPLES), 1e-6, start, most_steps=_MOST_STEPS)
    rows = [again.names.index(name) for name in model.infected]
    return bool((again.solution.series[rows] > 1e10 * trace).any())


def _is_endemic_within(
    equilibrium: Equilibrium,
    hosts: tuple[str, ...],
    series: Mapping[str, Array],
    idle: tuple[str, ...],
) -> bool:
    """Whether each state of an endemic equilibrium lies in the range that its series covers."""
    if equilibrium.continuum or not any(equilibrium.state[name] for name in hosts):
        return False
    dust = 1e-9 * max(equilibrium.state.values())
    gaps = {
        name: max(series[name].min() - value, value - series[name].max()) - _SETTLED * abs(value)
        for name, value in equilibrium.state.items()
    }
    return all(gap <= dust for name, gap in gaps.items() if name not in idle)
