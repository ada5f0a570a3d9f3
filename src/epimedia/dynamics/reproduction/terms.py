"""The additive terms of an equation."""

from collections.abc import Collection, Iterator

import sympy
from sympy import Expr, Symbol

from epimedia.model.functions import If
from epimedia.model.printing import is_negative

_MOST_TERMS = 200


def terms_of(
    expression: Expr, moving: Collection[Symbol], infected: Collection[Symbol]
) -> list[Expr]:
    """Multiply out sums of separate processes, such as I*(beta*S - gamma).

    A bracket that only scales a process, such as (1 - I/N) or (beta1 - beta2*f), is kept whole.
    """

    def is_separable(bracket: Expr, others: Expr) -> bool:
        if not bracket.is_Add or bracket.free_symbols.isdisjoint(moving):
            return False
        if others.free_symbols.isdisjoint(moving) or len(set(map(is_negative, bracket.args))) == 1:
            return True
        if all(not part.free_symbols.isdisjoint(infected) for part in bracket.args):
            return True
        constant = (part for part in bracket.args if part.free_symbols.isdisjoint(moving))
        return any(is_negative(part) != is_negative(others) for part in constant)

    def split(term: Expr) -> Iterator[Expr]:
        for factor in sympy.Mul.make_args(term):
            others = sympy.Mul(*(f for f in sympy.Mul.make_args(term) if f != factor))
            if is_separable(factor, others):
                yield from (piece for part in factor.args for piece in split(part * others))
                return
            if isinstance(factor, If) and factor.args[2] == 0 and factor.args[1] != 1:
                # if(test, a, 0) is a gate on a, and so shares its terms with a plain a elsewhere.
                gate = If(factor.args[0], sympy.S.One, sympy.S.Zero)
                yield from (gate * piece for piece in split(factor.args[1] * others))
                return
        yield term

    found: list[Expr] = []
    for term in split(expression):
        if len(found) == _MOST_TERMS:
            return list(sympy.Add.make_args(expression))
        found.append(term)
    return found


def weight_and_shape(term: Expr, moving: Collection[Symbol]) -> tuple[Expr, Expr]:
    """The constant factor of a term, and the rest."""
    constant, varying = sympy.sift(
        sympy.Mul.make_args(term),
        lambda factor: factor.free_symbols.isdisjoint(moving),
        binary=True,
    )
    return sympy.Mul(*constant), sympy.Mul(*varying)
