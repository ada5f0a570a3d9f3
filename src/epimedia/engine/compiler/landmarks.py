"""Times at which a smooth pulse may peak.

A solver that takes long steps sees nothing of exp(-(t - 900)^2). A landmark is a switch that
changes nothing, but on which a step has to end.
"""

from collections.abc import Iterable

import sympy
from sympy import Expr, Symbol

from epimedia.model.algebra import nodes
from epimedia.model.calculus import derivative
from epimedia.model.functions import Cos, Log, Sin, Smooth, is_power
from epimedia.model.switches import Switch


def landmarks(rates: Iterable[Expr], clocks: set[Symbol], others: set[Symbol]) -> list[Switch]:
    """The zero of each t - t0 or log(t/t0), and each quarter turn of a wave, inside a power or a
    function. `clocks` are time, and the states that grow steadily with it."""
    steep = (
        node
        for node in nodes(rates)
        if (is_power(node) or isinstance(node, Smooth)) and not isinstance(node, Sin | Cos)
    )
    found: dict[tuple[Expr, bool], None] = {}
    for node in nodes(steep):
        used = node.free_symbols
        if used.isdisjoint(clocks) or not used.isdisjoint(others):
            continue
        is_affine = all(derivative(node, x).free_symbols.isdisjoint(clocks) for x in used & clocks)
        if isinstance(node, Sin | Cos):
            found[2 * node.args[0] / sympy.pi, True] = None
        elif isinstance(node, Log):
            found[node.args[0] - 1, False] = None
        elif node.is_Add and is_affine:
            found[node, False] = None
    return [
        Switch(guard, Symbol(f"#landmark{index}"), is_floor)
        for index, (guard, is_floor) in enumerate(found)
    ]
