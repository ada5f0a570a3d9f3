"""How a model depends on time."""

from collections.abc import Mapping, Sequence
from enum import Enum

import numpy as np
from sympy import Expr, Symbol

from epimedia.dynamics.numbers import Numbers, values_of
from epimedia.dynamics.seasons import period_of
from epimedia.engine.solve import Array
from epimedia.model.algebra import exact, nodes
from epimedia.model.evaluate import Evaluator
from epimedia.model.functions import TIME, Cos, Floor, Mod, Sin, Tan
from epimedia.model.model import Model, setting_of, system_of

_LATE = np.array([[1e100], [1e150]])


class Forcing(Enum):
    NONE = "none"
    PASSING = "passing"  # a campaign, a lockdown, a ramp: the rates settle
    SEASONAL = "seasonal"
    LASTING = "lasting"  # the rates never settle, and are not known to repeat


def forcing_of(model: Model) -> Forcing:
    system, (numbers, _) = system_of(model), values_of(model)
    rates = [numbers(rate) for rate in system.rates]
    timed = [
        node
        for node in nodes([*rates, *(numbers(event.condition) for event in system.events)])
        if TIME in node.free_symbols
    ]
    repeats = any(isinstance(node, Sin | Cos | Tan | Mod) for node in timed)
    if timed and (repeats or setting_of(model).period is not None):
        return Forcing.SEASONAL
    if any(isinstance(node, Floor) for node in timed):
        tests = [numbers(event.condition) for event in system.events]
        return Forcing.SEASONAL if period_of([*rates, *tests], None, [{}]) else Forcing.LASTING
    if in_the_long_run(rates) is None:
        return Forcing.LASTING
    return Forcing.PASSING if any(TIME in rate.free_symbols for rate in rates) else Forcing.NONE


def in_the_long_run(rates: Sequence[Expr]) -> tuple[Expr, ...] | None:
    """The rates with each function of time at its limit, or None if one has no limit."""
    settled = with_passing_parts_settled(rates)
    return None if any(TIME in rate.free_symbols for rate in settled) else settled


def with_passing_parts_settled(
    expressions: Sequence[Expr], samples: Mapping[Symbol, Array] | None = None
) -> tuple[Expr, ...]:
    """Each function of time that has a limit is put at it, if that is the same for all samples."""
    late, limits = Evaluator({TIME: _LATE, **(samples or {})}), {}
    known, waves = set(late.known), set[Expr]()
    for node in nodes(expressions):
        if TIME not in node.free_symbols:
            continue
        if isinstance(node, Sin | Cos | Tan | Mod | Floor) or not waves.isdisjoint(node.args):
            waves.add(node)
        elif node.free_symbols <= known:
            sooner, later = np.broadcast_to(late(node), (2, np.shape(late(node))[-1]))
            if (abs(later) < 1e-30).all() and (abs(later) <= abs(sooner)).all():
                limits[node] = exact(0)
            elif np.isfinite(later).all() and np.allclose([sooner, later], later[0], 1e-12, 0):
                limits[node] = exact(later[0])
    return tuple(map(Numbers(limits), expressions))
