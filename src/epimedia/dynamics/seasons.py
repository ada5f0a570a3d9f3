"""The period of a seasonal model, and its average over that period."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
import sympy
from sympy import Expr, Symbol

from epimedia.dynamics.numbers import Numbers
from epimedia.model.algebra import exact, nodes
from epimedia.model.calculus import derivative
from epimedia.model.evaluate import Evaluator
from epimedia.model.functions import TIME, Abs, Cos, Floor, Mod, Sin, Stepwise, Tan
from epimedia.model.system import Event

_MOST_HARMONIC = 400
_TURNS = {Sin: 2 * sympy.pi, Cos: 2 * sympy.pi, Tan: sympy.pi, Floor: sympy.S.One}
_PHASES = (np.arange(2048) + 0.5) / 2048


def period_of(
    expressions: Sequence[Expr], declared: Expr | None, tries: Sequence[Mapping[Symbol, float]]
) -> Expr | None:
    """The `declared` period, or else the shortest that waves and remainders of time share.

    None unless the expressions do repeat after it, at each set of values in `tries`.
    """
    timed = _functions_of_time(expressions, {TIME, *tries[0]})

    def repeats(period: Expr) -> bool:
        return all(_repeats(timed, period, values) for values in tries)

    period = _common_period(timed, tries[0]) if declared is None else declared
    if period is None or not repeats(period):
        return None
    # cos(t)^2 repeats twice as often as cos(t). Samples could miss a pulse, though.
    if declared is None and not any(isinstance(node, Stepwise | Mod) for node in nodes(timed)):
        for parts in (2, 2, 3):
            period = period / parts if repeats(period / parts) else period
    return period


def _functions_of_time(expressions: Sequence[Expr], known: set[Symbol]) -> list[Expr]:
    """The largest parts that depend on time, and on no state."""
    parts = [x for x in expressions if x.free_symbols <= known]
    for node in nodes(expressions):
        if not node.free_symbols <= known:
            own = [x for x in node.args if x.free_symbols <= known and TIME in x.free_symbols]
            parts += [node.func(*own)] if node.is_Add or node.is_Mul else own
    return [part for part in dict.fromkeys(parts) if TIME in part.free_symbols]


def _common_period(timed: Sequence[Expr], values: Mapping[Symbol, float]) -> Expr | None:
    periods, value = [], Evaluator(values)
    for node in nodes(timed):
        turn: Expr = node.args[1] if isinstance(node, Mod) else _TURNS.get(node.func)
        speed = 0 if turn is None else derivative(node.args[0], TIME)
        if speed and TIME not in (turn / speed).free_symbols:
            periods.append(Abs(turn / speed))
    if not periods or not all(0 < value(period) < np.inf for period in periods):
        return None
    longest, multiple = max(periods, key=lambda period: float(value(period))), 1
    for period in periods:
        ratio = float(value(longest) / value(period))
        nearby = Fraction(ratio).limit_denominator(12) if ratio < _MOST_HARMONIC else None
        if nearby is None or abs(nearby - ratio) > 1e-12 * ratio:
            return None
        multiple = math.lcm(multiple, nearby.denominator)
    return multiple * longest


def _repeats(timed: Sequence[Expr], period: Expr, values: Mapping[Symbol, float]) -> bool:
    length = float(Evaluator(values)(period))
    times = length * np.random.default_rng(0).uniform(0, 5, 5000)
    now, later = (Evaluator({**values, TIME: times + k * length}) for k in (0, 1))
    return length > 0 and all(_is_alike(now(each), later(each)) for each in timed)


def _is_alike(one: np.ndarray, other: np.ndarray) -> bool:
    size = np.nan_to_num(abs(one), posinf=0).max()
    return bool(np.allclose(one, other, rtol=0, atol=1e-9 * size, equal_nan=True))


def averaged(
    rates: Mapping[Symbol, Expr], events: Sequence[Event], period: float
) -> tuple[Expr, ...]:
    """Each function of time at its mean, and each event spread over the period.

    This is only a source of first guesses: its R0 can be on the wrong side of 1.
    """
    value, spread = Evaluator({TIME: period * _PHASES}), dict(rates)
    for event in (event for event in events if event.condition.free_symbols == {TIME}):
        holds = np.broadcast_to(value(event.condition), _PHASES.shape)
        often = exact(max(1, int((holds > np.roll(holds, 1)).sum())) / period)
        for state, change in event.changes:
            spread[state] += often * (change - state)
    timed = (node for node in nodes(spread.values()) if node.free_symbols == {TIME})
    means = {node: float(np.mean(value(node))) for node in timed}
    rounded = {
        node: exact(round(mean / size, 9) * size)
        for node, mean in means.items()
        if math.isfinite(mean) and (size := float(f"{abs(value(node)).max() or 1:.0e}"))
    }
    return tuple(map(Numbers(rounded), spread.values()))
