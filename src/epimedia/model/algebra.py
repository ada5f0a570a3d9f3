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
from epimedia.model.functions import Call, If, Mod, Power

_EXACT_BITS = 2200  # any double, written as a fraction, fits
_SIMPLE_POWER = 8
_SIMPLE_DENOMINATOR = 12


class Undefined(Fault):
    """An expression has no real value."""


def exact(value: float) -> Rational:
    """The shortest decimal that reads as `value`: 0.1 is one tenth, as its author meant."""
    if not math.isfinite(value):
        raise Undefined("a constant has no finite value", _CHECK)
    return Rational(*Fraction(repr(float(value))).as_integer_ratio())


def build(head: Any, *arguments: Expr) -> Expr:
    """`head(*arguments)`, or a fault that says why not."""
    if head is not If and sympy.nan in arguments:
        raise Undefined("an undefined value", _CHECK)
    if head in (sympy.Pow, Power):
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
        if not isinstance(node, If):
            arguments = tuple(rewrite(argument, rule, done) for argument in node.args)
        elif (test := rewrite(node.args[0], rule, done)).is_Number:
            done[expression] = rewrite(node.args[2 if test.is_zero else 1], rule, done)
            return done[expression]
        else:
            # A branch may be undefined, as long as it is never taken.
            arguments = (test, *(_branch(branch, rule, done) for branch in node.args[1:]))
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


def _branch(node: Expr, rule: Callable[[Expr], Expr], done: dict[Expr, Expr]) -> Expr:
    try:
        return rewrite(node, rule, done)
    except Undefined:
        return sympy.nan


def _power(base: Expr, exponent: Expr) -> Expr:
    if not exponent.is_Number:
        return base if base == 1 else Power(base, exponent)
    simple = abs(exponent) <= _SIMPLE_POWER and exponent.q <= _SIMPLE_DENOMINATOR
    if not base.is_Number:
        return sympy.Pow(base, exponent) if simple else Power(base, exponent)
    if base.is_zero and exponent < 0:
        raise _division_by_zero()
    try:
        value = math.pow(base, exponent)
    except (OverflowError, ValueError):
        shown = f"({float(base):g})^{float(exponent):g}"
        raise Undefined(f"{shown} has no finite real value", _CHECK) from None
    return base**exponent if exponent.is_Integer and abs(exponent) <= 64 else exact(value)


def check_exponent(exponent: Expr) -> None:
    if exponent.is_Number and abs(exponent) > limits.EXPONENT:
        raise Fault(
            f"the exponent {float(exponent):g} is past the limit of {limits.EXPONENT}",
            "Write a steep response with exp() or if().",
        )


def _bounded(expression: Expr) -> Expr:
    """Check what SymPy may have merged: coefficients, and powers of one base."""
    rounded = {}
    for term in sympy.Add.make_args(expression):
        for factor in sympy.Mul.make_args(term):
            if factor is sympy.I or (factor.is_Pow and factor.base.is_Number and factor.base < 0):
                raise Undefined("the root of a negative number", _CHECK)
            if factor.is_Pow:
                check_exponent(factor.exp)
            elif factor.is_Number and not math.isfinite(factor):
                raise Undefined("a number is too large", "Numbers must stay below 1.8e308.")
            elif factor.is_Rational and max(abs(factor.p), factor.q).bit_length() > _EXACT_BITS:
                rounded[factor] = exact(float(factor))
    return expression.xreplace(rounded) if rounded else expression
