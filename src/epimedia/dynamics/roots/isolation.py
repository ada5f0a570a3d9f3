"""Every real root of one equation in one unknown, with proof."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import flint
from sympy import Expr, S, Symbol

from epimedia.dynamics.field import Bounds
from epimedia.dynamics.numbers import Numbers
from epimedia.dynamics.rational import Budget
from epimedia.dynamics.roots.intervals import (
    Enclosure,
    Interval,
    NowhereDefined,
    Tail,
    has_zero,
    interval,
    iv,
)
from epimedia.model.algebra import Undefined, substitute
from epimedia.model.calculus import derivative

_MOST_INTERVALS = 3000
_INTERVAL_COST = 50
_NARROWEST = 1e-24
_ROOT_WIDTH = 1e-60
# Cuts avoid round numbers, which are the likeliest roots.
_OFF_ROUND = 1.0137
_HIGHEST_CONTACT = 4
_CUT = 0.4937
_TAIL_STARTS = (2, 4, 8, 16, 24, 32, 48, 64, 128, 256, 512, 1100)  # as powers of 2


@dataclass
class Roots:
    """Narrow intervals: each of `simple` holds exactly one root; `doubtful` ones may hold some."""

    simple: list[Interval] = field(default_factory=list)
    doubtful: list[Interval] = field(default_factory=list)
    at_zero: bool = False
    complete: bool = True


def polynomial_roots(coefficients: Sequence[Any]) -> Roots:
    """Of a polynomial without repeated roots, from its rational coefficients, by Arb."""
    with flint.ctx.workprec(iv.prec):
        balls = [z.real for z, _ in flint.fmpq_poly(coefficients).complex_roots() if z.imag == 0]
        return Roots([iv.mpf([_exactly(x.lower()), _exactly(x.upper())]) for x in balls])


def _exactly(number: Any) -> Interval:
    mantissa, exponent = number.man_exp()
    return iv.mpf(int(mantissa)) * iv.mpf(2) ** int(exponent)


def isolate(f: Expr, x: Symbol, limits: Sequence[tuple[Expr, Bounds]], budget: Budget) -> Roots:
    """The roots of `f` wherever each expression of `limits` may lie within its bounds."""
    roots = Roots(at_zero=_vanishes_at_zero(f, x))
    for sign in (1, -1):
        mirror = {x: sign * x}
        mirrored = [(substitute(value, mirror), bounds) for value, bounds in limits]
        half = _HalfLine(substitute(f, mirror), x, mirrored, roots.at_zero).roots(budget)
        roots.simple += [sign * root for root in half.simple]
        roots.doubtful += [sign * root for root in half.doubtful]
        roots.complete &= half.complete and not half.doubtful
    return roots


def _vanishes_at_zero(f: Expr, x: Symbol) -> bool:
    try:
        return Numbers({x: S.Zero})(f) == 0
    except Undefined:
        return False


class _HalfLine:
    """Bisection over x > 0. An interval is dropped where f cannot vanish, by its enclosure or the
    mean value form, and is settled where f is monotone. Both tails are bounded first."""

    def __init__(
        self, f: Expr, x: Symbol, limits: Sequence[tuple[Expr, Bounds]], zero_is_root: bool
    ) -> None:
        self.f, self.slope, self.x, self.zero_is_root = f, derivative(f, x), x, zero_is_root
        self.limits = [(value, interval(low), interval(high)) for value, (low, high) in limits]
        self.bend = derivative(self.slope, x)
        self._constants: dict[Expr, Interval] = {}

    def roots(self, budget: Budget) -> Roots:
        roots = Roots()
        if self._is_infeasible(self._over(iv.mpf([0, iv.inf]))) or any(
            value == -self.x and low >= 0 for value, low, _ in self.limits
        ):
            return roots
        ends = []
        for near_zero in (True, False):
            starts = (_OFF_ROUND * iv.mpf(2) ** k for k in _TAIL_STARTS)
            start = next((z for z in starts if self._tail_is_clear(z, near_zero)), None)
            roots.complete &= start is not None
            ends.append(iv.mpf(1e40) if start is None else start)
        pending = [iv.mpf([(1 / ends[0]).a, ends[1]])]
        for _ in range(_MOST_INTERVALS):
            if not pending:
                return roots
            budget.charge(_INTERVAL_COST)
            pending += self._examine(pending.pop(), roots)
        roots.complete = False
        return roots

    def _over(self, x: Interval) -> Enclosure:
        return Enclosure(self.x, x, self._constants)

    def _is_infeasible(self, enclose: Callable[[Expr], Interval]) -> bool:
        try:
            values = ((enclose(value), low, high) for value, low, high in self.limits)
            return any(x.b < low.a or x.a > high.b for x, low, high in values)
        except NowhereDefined:
            return True

    def _tail_is_clear(self, start: Interval, near_zero: bool) -> bool:
        tail = Tail(self.x, start, near_zero)
        try:
            if not has_zero(tail.growth(self.f).factor) or self._is_infeasible(tail):
                return True
            # The enclosure of a state that tends to 0 includes 0, but its sign may be certain.
            if any(low >= 0 and tail.growth(x).factor.b < 0 for x, low, _ in self.limits):
                return True
            return near_zero and self.zero_is_root and self._leaves_zero(tail)
        except NowhereDefined:
            return True

    def _leaves_zero(self, tail: Tail) -> bool:
        """Whether the first derivative that is not 0 at 0 keeps one sign. Then so does f."""
        slope = self.slope
        for _ in range(_HIGHEST_CONTACT):
            if not has_zero(tail.growth(slope).factor):
                return True
            if not _vanishes_at_zero(slope, self.x):
                return False
            slope = derivative(slope, self.x)
        return False

    def _examine(self, x: Interval, roots: Roots) -> list[Interval]:
        """Settle `x`, or return its halves."""
        over, wide = self._over(x), x.b > 4 * x.a
        middle = (iv.sqrt(x.a * x.b) * _OFF_ROUND if wide else x.a + _CUT * x.delta).a
        try:
            if not has_zero(over(self.f)) or self._is_infeasible(over):
                return []
        except NowhereDefined:
            return []
        try:
            slope = over(self.slope)
            if not wide and abs(slope).b < iv.inf:
                if has_zero(slope):
                    slope = _meet(
                        slope, self._over(middle)(self.slope) + over(self.bend) * (x - middle)
                    )
                if not has_zero(self._at(middle) + slope * (x - middle)):
                    return []
                left, right = self._at(x.a), self._at(x.b)
                if not (has_zero(slope) or has_zero(left) or has_zero(right)):
                    if (left * right).b < 0:
                        roots.simple.append(self._narrowed(x, slope))
                    return []
        except NowhereDefined:
            pass
        if x.delta.b < _NARROWEST * x.a:
            roots.doubtful.append(x)
            return []
        return [iv.mpf([x.a, middle]), iv.mpf([middle, x.b])]

    def _at(self, point: Interval) -> Interval:
        return self._over(point)(self.f)

    def _narrowed(self, x: Interval, slope: Interval) -> Interval:
        """Interval Newton steps, each of which keeps the root and at least halves the interval."""
        for _ in range(250):
            if x.delta.b < _ROOT_WIDTH * x.a:
                break
            middle = x.mid.a
            slope = _meet(slope, self._over(x)(self.slope))
            newton = middle - self._at(middle) / slope
            x = _meet(x, newton)
        return x


def _meet(a: Interval, b: Interval) -> Interval:
    return iv.mpf([max(a.a, b.a), min(a.b, b.b)])
