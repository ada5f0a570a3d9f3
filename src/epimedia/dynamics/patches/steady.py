"""The infection-free state, R0 and the stability of a model with many patches."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sympy import Expr, S, Symbol

from epimedia.dynamics.faces import rates_on_face
from epimedia.dynamics.forcing import Forcing, forcing_of, in_the_long_run
from epimedia.dynamics.numbers import Numbers
from epimedia.dynamics.orbits.survey import MOST_STATES
from epimedia.dynamics.patches.balance import balanced
from epimedia.dynamics.patches.field import PatchField
from epimedia.dynamics.patches.form import Form
from epimedia.dynamics.patches.generations import spectral_radius
from epimedia.dynamics.patches.matrix import Matrix, Solver
from epimedia.dynamics.patches.settling import TRACE, settled
from epimedia.dynamics.patches.spectrum import Spectrum, first_few, leading
from epimedia.dynamics.reproduction.disease_free import NO_SLOPE, NoR0
from epimedia.engine.solve import Array
from epimedia.model.algebra import exact
from epimedia.model.functions import TIME, Departures, If
from epimedia.model.model import Model, patches_of, setting_of, system_of, typical_patch
from epimedia.model.patches import PatchEvaluator, without_travel

SEASONS = f"with seasons, R0 and the orbits of patches are found up to {MOST_STATES} states in all"
_DESERTED = Symbol("#deserted")


def empties_a_patch(model: Model) -> bool:
    """Whether travel alone does. Only the numerical analysis allows for that."""
    patches = patches_of(model)
    assert patches is not None
    strong, weak = (
        connected_components(patches.network.arriving, connection=x)[0] for x in ("strong", "weak")
    )
    if strong == weak or not model.infected or forcing_of(typical_patch(model)) is Forcing.SEASONAL:
        return False
    return bool(Steady(Form(model), {}, in_the_end=False).deserted.any())


class Steady:
    """At one set of values; with the rates of time 0, or `in_the_end` with the final rates."""

    def __init__(self, form: Form, varied: Mapping[Symbol, Any], in_the_end: bool) -> None:
        system, value = system_of(form.model), setting_of(form.model).evaluator(varied)
        assert isinstance(value, PatchEvaluator)
        self.form, self.infected = form, form.infections.infected
        self.solver = Solver(value.network, len(system.states))
        given = {x: value(x) for x in (*system.parameters, *system.states)}
        # A parameter that is 0 everywhere can close a population, or stop its travel.
        numbers = {p: S.Zero for p in system.parameters if not np.any(given[p])}
        rates = tuple(map(Numbers(numbers), system.rates))
        if in_the_end and any(TIME in rate.free_symbols for rate in rates):
            shared = {
                p: exact(np.ravel(x)[0])
                for p, x in given.items()
                if p in system.parameters and not np.ptp(x)
            }
            rates = in_the_long_run(list(map(Numbers(shared), rates))) or ()
            if not rates:
                raise NoR0("the rates keep changing with time")
        population = value.by_patch(sum(abs(given[x]) for x in system.states))[:, 0]
        population = np.maximum(population, 1e-6 * population.max() or 1.0)
        whole = PatchField(system.states, rates, value.network, {**given, TIME: 0.0}, population)
        self.idle = form.idle(rates)
        self.whole = whole
        self.field = whole.restricted([x for x in whole.states if x not in self.idle])
        self._movers = [x for x, f in zip(system.states, rates, strict=True) if f.has(Departures)]
        self.is_infected = self.field.rows(self.infected)

    @cached_property
    def _healthy(self) -> PatchField:
        field = self.field
        rates = tuple(rates_on_face(field.rates, self.infected))
        if S.NaN in rates:
            raise NoR0("the rates are undefined without infection")
        return replace(field, rates=rates).restricted(
            [x for x in field.states if x not in self.infected]
        )

    @cached_property
    def disease_free(self) -> Array:
        """The state that is reached from the start, with the infected cured."""
        field, start = self.field, dict(self.field.given)
        for state, source in self.form.returns.items():
            start[source] = start[source] + start[state]
        x = np.where(self.is_infected, 0, field.point(start))
        if self._healthy.states:
            x[~self.is_infected] = self._reached(x[~self.is_infected])
        exactly = PatchEvaluator({**field.given, **field.named(x)}, field.network)
        for row in np.flatnonzero(self.is_infected & (field.rates_at(exactly) != 0))[:1]:
            name = field.states[row // field.patches]
            raise NoR0(
                f"'{name}' gains even without infection, so there is no infection-free state"
            )
        return x

    def _reached(self, start: Array) -> Array:
        healthy, (last, reached) = self._healthy, self.form.last_healthy
        used = {x for rate in healthy.rates for x in rate.free_symbols} - set(healthy.states)
        inputs = (start, healthy.population, *(healthy.given[x] for x in sorted(used, key=str)))
        key = (healthy.rates, *(np.asarray(x).tobytes() for x in inputs))
        if key != last:
            none, signed = healthy.rows([]), healthy.rows(self.form.signed)
            reached = settled(
                healthy, start, none, signed, Solver(healthy.network, len(healthy.states))
            )
            self.form.last_healthy = key, reached
        if reached is None:
            raise NoR0("without infection the patches were not found to settle")
        return reached

    @cached_property
    def deserted(self) -> Any:
        """The patches that all who travel leave for good."""
        field = self.field
        with suppress(NoR0):
            left = abs(self.disease_free) * field.rows(self._movers)
            is_empty = left.reshape(-1, field.patches).sum(axis=0) < 1e-14 * field.population
            if not set(self._movers) <= set(self.infected):
                return is_empty & (field.network.leaving > 0)
        return np.zeros(field.patches, bool)

    def _where_lived_in(self, state: Symbol, rate: Expr) -> Expr:
        """A rate such as S*I/(S + I) would let a deserted patch spread infection among nobody."""
        if state not in self._movers or not self.deserted.any():
            return rate
        (own,) = without_travel([rate])
        return If(_DESERTED, 0, own) + (rate - own)

    @cached_property
    def lived_in(self) -> PatchField:
        field = self.field
        rates = tuple(map(self._where_lived_in, field.states, field.rates))
        return replace(
            field, rates=rates, given={**field.given, _DESERTED: 1.0 * self.deserted[:, None]}
        )

    @property
    def continuum(self) -> int:
        """The dimension of the infection-free states that have the model's conserved totals."""
        return max(0, self._healthy.totals.shape[0] - self.field.totals.shape[0])

    @cached_property
    def _invasion(self) -> tuple[Matrix, Matrix]:
        """F, and F - V."""
        field, infected = self.lived_in, self.is_infected
        value, new = field.evaluator(self.disease_free), self.form.infections.new
        gains = [sympy.Add(*(flow.rate for flow in new if flow.target == x)) for x in self.infected]
        gains = list(map(self._where_lived_in, self.infected, gains))
        F = field.jacobian(value, gains).part(slice(None), infected)
        net = field.jacobian(value, field.restricted(self.infected).rates)
        if not (F.is_finite() and net.is_finite()):
            raise NoR0(NO_SLOPE)
        if (feeding := np.flatnonzero(~infected & (abs(net.near).sum(axis=0) > 0))).size:
            name = field.states[feeding[0] // field.patches]
            raise NoR0(f"'{name}' leads back to infection by itself; add it to 'infected'")
        return F, net.part(slice(None), infected)

    def r0(self) -> float:
        return self._r0

    @cached_property
    def _r0(self) -> float:
        F, net = self._invasion
        F, net = balanced([F, net]) or (F, net)
        return spectral_radius(F, F - net, self.solver)

    @property
    def cannot_invade(self) -> bool:
        with suppress(NoR0):
            return self.r0() < 1
        return False

    def cleared(self, x: Array) -> Array:
        """With traces put at 0."""
        return np.where(abs(x) < TRACE * self.field.sizes, 0, x)

    def repels(self, x: Array) -> bool:
        found = self.spectrum(x)
        return found is not None and found.stability.stable is False

    def spectrum(self, x: Array) -> Spectrum | None:
        """None where the rates have no finite slope."""
        if x[self.is_infected].any():
            return self._spectrum(self.lived_in, x)
        healthy = (
            self._spectrum(self._healthy, x[~self.is_infected])
            if self._healthy.states
            else Spectrum([])
        )
        net = self._invasion[1]
        cases = leading(net, sparse.csr_array((0, len(net))), self.solver)
        if healthy is None:
            return None
        # Beyond the last that is known of either block, the other may have some missing.
        sizes = len(self._healthy.sizes) - self._healthy.totals.shape[0], len(net)
        blocks = zip((healthy, cases), sizes, strict=True)
        known = [x.values[-1].real for x, size in blocks if len(x.values) < size]
        values = [z for z in healthy.values + cases.values if z.real >= max(known, default=-np.inf)]
        first = max(
            (healthy, cases), key=lambda x: x.values[0].real + x.doubt if x.values else -np.inf
        )
        return Spectrum(first_few(values), first.doubt, max(healthy.fastest, cases.fastest))

    def _spectrum(self, field: PatchField, x: Array) -> Spectrum | None:
        units = abs(x) + 1e-6 * field.sizes if (x > 1e-20 * field.sizes).all() else field.sizes
        jacobian = field.jacobian(field.evaluator(x)).in_units(units)
        totals = field.totals @ sparse.diags_array(units / units.max())
        return leading(jacobian, totals, self.solver) if jacobian.is_finite() else None
