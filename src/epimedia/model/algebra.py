"""Building and rewriting expressions in bounded time.

Exact arithmetic on typed numbers can run for ever (9^9^9^9), so every node is made by `build`,
which refuses what is undefined or too large and rounds what is too long.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Rational

from epimedia.model import limits
from epimedia.model.faults import Fault
from epimedia.model.functions import Call, If, Mod

_EXACT_BITS = 2200  # any double, written as a fraction, fits
_SIMPLE_DENOMINATOR = 12


class Undefined(Fault):
    """An expression has no real value."""


def exact(value: float) -> Rational:
    """The shortest decimal that reads as `value`: 0.1 is one tenth, as its author meant."""
    return Rational(*Fraction(repr(float(value))).as_integer_ratio())


def build(head: Any, *arguments: Expr) -> Expr:
    """`head(*arguments)`, or a fault that says why not."""
    if head is sympy.Pow:
        return _bounded(_power(*arguments))
    if head is Mod and arguments[1].is_Number and arguments[1].is_zero:
        raise _division_by_zero()
    if issubclass(head, Call) and all(argument.is_Number for argument in arguments):
        with np.errstate(all="ignore"):
            if not np.isfinite(head.compute(*map(float, arguments))):
                shown = ", ".join(f"{float(argument):g}" for argument in arguments)
                raise Undefined(f"{head.spelling}({shown}) has no finite value", _CHECK)
    return _bounded(head(*arguments))


def rewrite(expression: Expr, rule: Callable[[Expr], Expr], done: dict[Expr, Expr]) -> Expr:
    """Apply `rule` to every node, leaves first. `done` holds replacements and gathers results."""
    if expression not in done:
        node = expression
        if isinstance(node, If) and (test := rewrite(node.args[0], rule, done)).is_Number:
            # The branch not taken may well be undefined.
            done[expression] = rewrite(node.args[2 if test.is_zero else 1], rule, done)
            return done[expression]
        arguments = tuple(rewrite(argument, rule, done) for argument in node.args)
        if arguments != node.args:
            node = build(node.func, *arguments)
        done[expression] = rule(node)
    return done[expression]


def substitute(expression: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    return rewrite(expression, lambda node: node, dict(replacements))


def nodes(expressions: Iterable[Expr]) -> Iterator[Expr]:
    """Every distinct subexpression, each after its arguments."""
    seen: set[Expr] = set()

    def visit(node: Expr) -> Iterator[Expr]:
        if node not in seen:
            seen.add(node)
            for argument in node.args:
                yield from visit(argument)
            yield node

    for expression in expressions:
        yield from visit(expression)


_CHECK = "Check the numbers in it."


def _division_by_zero() -> Undefined:
    return Undefined("division by zero", "Change the divisor, or guard it with if(test, a, b).")


def _power(base: Expr, exponent: Expr) -> Expr:
    if not exponent.is_Number:
        return sympy.Pow(base, exponent)
    if base.is_Number:
        if base.is_zero and exponent < 0:
            raise _division_by_zero()
        try:
            value = math.pow(base, exponent)
        except (OverflowError, ValueError):
            shown = f"({float(base):g})^{float(exponent):g}"
            raise Undefined(f"{shown} has no finite real value", _CHECK) from None
        if not exponent.is_Integer or abs(exponent) > limits.EXPONENT:
            return exact(value)
    _check_exponent(exponent)
    if exponent.is_Rational and exponent.q > _SIMPLE_DENOMINATOR:
        # SymPy would look for exact roots of the base's coefficient.
        exponent = sympy.Float(float(exponent))
    return sympy.Pow(base, exponent)


def _check_exponent(exponent: Expr) -> None:
    if abs(exponent) > limits.EXPONENT:
        raise Fault(
            f"the exponent {float(exponent):g} is past the limit of {limits.EXPONENT}",
            "Write a steep response with exp() or if().",
        )


def _bounded(expression: Expr) -> Expr:
    """Check what SymPy may have merged: coefficients, and powers of one base."""
    rounded = {}
    for term in sympy.Add.make_args(expression):
        for factor in sympy.Mul.make_args(term):
            if factor.is_Pow and factor.exp.is_Number:
                _check_exponent(factor.exp)
            elif factor.is_Number and not math.isfinite(factor):
                raise Undefined("a number is too large", "Numbers must stay below 1.8e308.")
            elif factor.is_Rational and max(abs(factor.p), factor.q).bit_length() > _EXACT_BITS:
                rounded[factor] = exact(float(factor))
    return expression.xreplace(rounded) if rounded else expression
