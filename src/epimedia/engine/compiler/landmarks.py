"""Times at which a smooth pulse may peak.

A solver that takes long steps sees nothing of exp(-(t - 900)^2). A landmark is a switch that
changes nothing, but on which a step has to end.
"""

from collections.abc import Collection, Iterable

import sympy
from sympy import Expr, Symbol

from epimedia.model.algebra import nodes
from epimedia.model.calculus import derivative
from epimedia.model.functions import TIME, Cos, Power, Sin, Smooth
from epimedia.model.switches import Switch


def landmarks(rates: Iterable[Expr], states: Collection[Symbol]) -> list[Switch]:
    """The zero of each t - t0, and each quarter turn of a wave, inside a power or a function."""
    steep = (
        node
        for node in nodes(rates)
        if (node.is_Pow or isinstance(node, Smooth | Power)) and not isinstance(node, Sin | Cos)
    )
    found: dict[tuple[Expr, bool], None] = {}
    for node in nodes(steep):
        if TIME not in node.free_symbols or not node.free_symbols.isdisjoint(states):
            continue
        if isinstance(node, Sin | Cos):
            found[2 * node.args[0] / sympy.pi, True] = None
        elif node.is_Add and TIME not in derivative(node, TIME).free_symbols:
            found[node, False] = None
    return [
        Switch(guard, Symbol(f"#landmark{index}"), is_floor)
        for index, (guard, is_floor) in enumerate(found)
    ]
