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
from epimedia.model.functions import TIME, Abs, Cos, Mod, Sin, Tan
from epimedia.model.system import Event

_MOST_HARMONIC = 400
_PHASES = (np.arange(2048) + 0.5) / 2048


def common_period(expressions: Sequence[Expr], values: Mapping[Symbol, float]) -> Expr | None:
    """The shortest period shared by all waves and remainders of time, if there is one."""
    periods, value = [], Evaluator(values)
    for node in nodes(expressions):
        if isinstance(node, Sin | Cos | Tan | Mod) and (speed := derivative(node.args[0], TIME)):
            turns = sympy.pi * (1 if isinstance(node, Tan) else 2)
            period = (node.args[1] if isinstance(node, Mod) else turns) / speed
            if period.free_symbols <= values.keys():
                periods.append(Abs(period))
    if not periods:
        return None
    longest, multiple = max(periods, key=lambda period: float(value(period))), 1
    for period in periods:
        ratio = float(value(longest) / value(period))
        nearby = Fraction(ratio).limit_denominator(12) if ratio < _MOST_HARMONIC else None
        if nearby is None or abs(nearby - ratio) > 1e-12 * ratio:
            return None
        multiple = math.lcm(multiple, nearby.denominator)
    return multiple * longest


def repeats(expressions: Sequence[Expr], period: Expr, values: Mapping[Symbol, float]) -> bool:
    """Whether the expressions are the same a period later, at sample times and states."""
    random, length = np.random.default_rng(0), float(Evaluator(values)(period))
    others = {x for each in expressions for x in each.free_symbols} - {TIME, *values}
    sample = {x: random.uniform(0.1, 1, 200) for x in sorted(others, key=str)}
    times = length * random.uniform(0, 5, 200)
    now, later = (Evaluator({**values, **sample, TIME: times + k * length}) for k in (0, 1))
    # Parts are compared too, since a large steady term would hide a small one that drifts.
    timed = [*expressions, *(part for each in expressions for part in sympy.Add.make_args(each))]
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
    for event in events:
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
