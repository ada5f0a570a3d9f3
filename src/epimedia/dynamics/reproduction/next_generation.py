"""R0 as the spectral radius of F V^-1 (van den Driessche and Watmough, 2002)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import sympy
from sympy import Expr, S

from epimedia.dynamics.field import field_of
from epimedia.dynamics.forcing import Forcing, forcing_of
from epimedia.dynamics.numbers import Numbers, values_of, with_merged_powers
from epimedia.dynamics.reproduction.disease_free import (
    DiseaseFree,
    NoR0,
    by_name,
    disease_free_state,
)
from epimedia.dynamics.reproduction.formula import Matrix, r0_formula
from epimedia.dynamics.reproduction.infections import Infections
from epimedia.engine.solve import Array
from epimedia.model.algebra import Undefined, build, rewrite, substitute
from epimedia.model.calculus import partial_derivatives
from epimedia.model.evaluate import Evaluator
from epimedia.model.functions import TIME, Power, Shorthand, Stepwise
from epimedia.model.model import Model, setting_of, system_of
from epimedia.model.printing import to_text

Table = tuple[tuple[float, ...], ...]
Texts = tuple[tuple[str, ...], ...]

_ADVICE = "check 'infected', or name the terms in 'new_infections'"


@dataclass(frozen=True)
class NewInfection:
    into: str
    rate: str
    flow: str | None  # None for a term of an equation


@dataclass(frozen=True)
class ReproductionNumber:
    """`value` is None where R0 is not defined, and `reason` then says why."""

    value: float | None
    formula: str | None = None  # in the grammar of the model file; None past the budget
    reason: str | None = None
    infected: tuple[str, ...] = ()  # the order of rows and columns in F and V
    new_infections: tuple[NewInfection, ...] = ()
    F: Table = ()
    V: Table = ()
    F_formula: Texts = ()  # in the parameters, and the states of `disease_free`
    V_formula: Texts = ()
    disease_free: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def reproduction_number(model: Model, infections: Infections) -> ReproductionNumber:
    taken = tuple(
        NewInfection(str(f.target), to_text(f.rate), f.name or None) for f in infections.new
    )
    result = ReproductionNumber(
        None, infected=tuple(map(str, infections.infected)), new_infections=taken
    )
    try:
        return _computed(model, infections, result)
    except NoR0 as reason:
        return replace(result, reason=str(reason))


def _computed(
    model: Model, infections: Infections, result: ReproductionNumber
) -> ReproductionNumber:
    forcing, notes = forcing_of(model), []
    if not infections.infected:
        raise NoR0('the model names no infected states; add a line like infected = ["E", "I"]')
    if forcing is Forcing.SEASONAL:
        raise NoR0(
            "the model is seasonal, and the R0 of its average rates can be on the wrong side of 1"
        )
    if not infections.new:
        raise NoR0(f"no term brings new infections; {_ADVICE}")
    whole = field_of(model)
    if any(TIME in rate.free_symbols for rate in whole.rates):
        notes.append("R0 is that of the rates at time 0.")
        whole = replace(whole, rates=tuple(map(Numbers({TIME: S.Zero}), whole.rates)))
    at_start = setting_of(model).evaluator()
    free = disease_free_state(whole, infections, at_start)

    local = _Linearisation(model, infections, free, whole.scale)
    F, V = local.evaluated(local.F), local.evaluated(local.V)
    value = _spectral_radius(F, V)
    formula = r0_formula(model, local.F, local.V, local.rates, free, value)
    notes += [free.note, *local.doubts(F, V), *(formula.notes if formula else ())]
    return replace(
        result,
        value=formula.value if formula else value,
        formula=formula.text if formula else None,
        F=tuple(map(tuple, F.tolist())),
        V=tuple(map(tuple, V.tolist())),
        F_formula=tuple(tuple(map(to_text, row)) for row in local.F),
        V_formula=tuple(tuple(map(to_text, row)) for row in local.V),
        disease_free=by_name(free.state),
        notes=tuple(filter(None, notes)),
    )


class _Linearisation:
    """F and V as expressions, on the smooth piece of the model that a first infection meets."""

    def __init__(
        self, model: Model, infections: Infections, free: DiseaseFree, scale: float
    ) -> None:
        system, self._infected = system_of(model), infections.infected
        self._numbers, _ = values_of(model)
        self._moving = {TIME, *system.states}
        values = {TIME: 0.0} | dict(zip(system.parameters, model.parameters.values(), strict=True))
        self._value = Evaluator(values | free.state)
        self._inside = Evaluator(
            values | free.state | dict.fromkeys(self._infected, 1e-100 * scale)
        )
        self._done: dict[Expr, Expr] = {}
        self._cured = dict.fromkeys(self._infected, S.Zero)
        try:
            rates = dict(zip(system.states, map(self._smooth, system.rates), strict=True))
            gains = [
                self._smooth(sympy.Add(*(flow.rate for flow in infections.new if flow.target == x)))
                for x in self._infected
            ]
            self.rates = {x: substitute(rate, self._cured) for x, rate in rates.items()}
            if any(
                substitute(gain, self._cured) != 0 != self._value(gain) for gain in gains
            ) or any(self._value(self.rates[x]) != 0 for x in self._infected):
                raise NoR0("a rate jumps as the first infection appears")
            self.F = self._jacobian(gains)
            self.V = [
                [new - net for new, net in zip(*rows, strict=True)]
                for rows in zip(
                    self.F, self._jacobian([rates[x] for x in self._infected]), strict=True
                )
            ]
        except Undefined:
            raise NoR0("the rates have no finite slope at the infection-free state") from None

    def _smooth(self, expression: Expr) -> Expr:
        return substitute(rewrite(expression, self._smooth_node, self._done), {TIME: S.Zero})

    def _smooth_node(self, node: Expr) -> Expr:
        if node.free_symbols.isdisjoint(self._moving):
            return node
        if isinstance(node, Stepwise):
            return sympy.Integer(int(np.nan_to_num(self._inside(node))))
        if isinstance(node, Shorthand):
            return rewrite(type(node).meaning(*node.args), self._smooth_node, self._done)
        if isinstance(node, Power) and self._value(node.args[0]) == 0:
            # The slope of I^p at 0 is 0, 1 or infinite, according to the value of p.
            return build(Power, node.args[0], self._numbers(node.args[1]))
        return with_merged_powers(node)

    def _jacobian(self, rates: list[Expr]) -> Matrix:
        matrix = [[S.Zero] * len(rates) for _ in rates]
        for (i, j), slope in partial_derivatives(rates, self._infected).items():
            matrix[i][j] = substitute(slope, self._cured)
        return matrix

    def evaluated(self, matrix: Matrix) -> Array:
        values = np.array([[float(self._value(entry)) for entry in row] for row in matrix]) + 0.0
        if not np.isfinite(values).all():
            raise NoR0("the rates have no finite slope at an infection-free steady state")
        return values

    def doubts(self, F: Array, V: Array) -> list[str]:
        """Where the method's assumptions fail."""
        doubts = []
        if (F < 0).any() or (V - np.diag(np.diag(V)) > 0).any():
            doubts.append("F or V has an entry of the wrong sign, so R0 may not count infections.")
        healthy = [x for x in self.rates if x not in self._infected]
        feeds = partial_derivatives([self.rates[x] for x in self._infected], healthy)
        for j in sorted({j for (_, j), slope in feeds.items() if self._value(slope) != 0}):
            doubts.append(
                f"'{healthy[j]}' leads to infection by itself; for R0, add it to 'infected'."
            )
        return doubts


def _spectral_radius(F: Array, V: Array) -> float:
    decay = np.linalg.eigvals(V).real
    if decay.min() <= 1e-13 * abs(decay).max():
        raise NoR0(f"infection would not die away even without new infections; {_ADVICE}")
    value = float(abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max())
    growth = np.linalg.eigvals(F - V).real.max()
    if abs(value - 1) > 1e-6 and (value > 1) != (growth > 0):
        raise NoR0(f"the next-generation matrix disagrees with the growth rate; {_ADVICE}")
    return value
