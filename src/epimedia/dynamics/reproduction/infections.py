"""Which terms of a model are new infections.

They enter an infected state from outside the infected states, and vanish without infection. A
flow says where it comes from. For a term of an equation that is read from the other equations.
"""

from collections import defaultdict
from dataclasses import dataclass

import sympy
from sympy import Expr, S, Symbol

from epimedia.dynamics.numbers import Numbers, values_of
from epimedia.dynamics.reproduction.terms import terms_of, weight_and_shape
from epimedia.model.algebra import Undefined
from epimedia.model.faults import Fault, reported
from epimedia.model.functions import TIME
from epimedia.model.model import Model, named_infections_of, source_of, system_of
from epimedia.model.printing import is_negative, to_text
from epimedia.model.system import Flow


@dataclass(frozen=True)
class _Term:
    state: Symbol
    weight: Expr
    shape: Expr

    @property
    def rate(self) -> Expr:
        return self.weight * self.shape


class Infections:
    """`new` holds the new infections as flows; one from an equation has no name."""

    def __init__(self, model: Model) -> None:
        system, self._model = system_of(model), model
        self.infected = [state for state in system.states if state.name in model.infected]
        self._numbers, _ = values_of(model)
        self._healthy = Numbers(self._numbers.values | dict.fromkeys(self.infected, S.Zero))
        self._flows, self._moving = system.flows, {TIME, *system.states}
        self._terms = [
            term
            for state, rate in zip(system.states, system.rates, strict=True)
            for term in self._split(state, rate)
        ]
        self._by_shape: dict[Expr, dict[Symbol, Expr]] = defaultdict(
            lambda: defaultdict(lambda: S.Zero)
        )
        for term in self._terms:
            self._by_shape[term.shape][term.state] += self._value(term.weight)
        by_flows = {end for flow in system.flows for end in (flow.source, flow.target)}
        self._written = [
            t for t in self._terms if t.state in self.infected and t.state not in by_flows
        ]
        named = named_infections_of(model)
        self.new = self._detected() if named is None else [f for n in named for f in self._named(n)]

    def sources(self, state: Symbol) -> list[tuple[Symbol, Expr]]:
        """The healthy states from which people come to `state`, and at what rates."""
        level, seen = {state}, {state}
        while level:
            if found := [(f.source, f.rate) for f in self.new if f.target in level and f.source]:
                return [(source, rate) for source, rate in found if source not in self.infected]
            if any(flow.target in level for flow in self.new):
                return []
            inflows = (t for t in self._terms if t.state in level and self._value(t.weight) > 0)
            level = {
                x for term in inflows for x in term.shape.free_symbols if x in self.infected
            } - seen
            seen |= level
        return []

    def _split(self, state: Symbol, rate: Expr) -> list[_Term]:
        parts = terms_of(rate, self._moving, self.infected)
        return [_Term(state, *weight_and_shape(part, self._moving)) for part in parts]

    def _value(self, weight: Expr) -> Expr:
        """A weight that is 0 at these values still has its sign, so that the formula holds."""
        try:
            value = self._numbers(weight)
        except Undefined:
            value = S.Zero
        return value or (-1 if is_negative(weight) else 1) * sympy.Rational(1, 10**300)

    def _needs_infection(self, rate: Expr) -> bool:
        if rate.free_symbols.isdisjoint(self.infected):
            return False
        try:
            return self._healthy(rate) == 0
        except Undefined:
            return True

    def _as_flow(self, term: _Term) -> Flow:
        losers = [
            x
            for x, weight in self._by_shape[term.shape].items()
            if weight < 0 and x not in self.infected
        ]
        losers.sort(key=lambda x: x not in term.shape.free_symbols)
        return Flow("", losers[0] if losers else None, term.state, term.rate)

    def _detected(self) -> list[Flow]:
        flows = [
            flow if flow.source else self._with_source(flow)
            for flow in self._flows
            if flow.target in self.infected
            and flow.source not in self.infected
            and self._needs_infection(flow.rate)
        ]
        candidates = [term for term in self._written if self._needs_infection(term.shape)]
        new = [term for term in candidates if self._is_new(term)]
        # An expanded response, such as beta1*S*I - beta2*f*S*I, takes some infections back.
        sources = {self._as_flow(term).source for term in new}
        new += [term for term in candidates if term not in new and self._gives_back(term, sources)]
        if candidates and not new and not flows:
            new = self._of_a_linear_model(candidates)
        return flows + [self._as_flow(term) for term in new]

    def _with_source(self, flow: Flow) -> Flow:
        assert flow.target is not None
        source = self._as_flow(self._split(flow.target, flow.rate)[0]).source
        return Flow(flow.name, source, flow.target, flow.rate)

    def _is_new(self, term: _Term) -> bool:
        weights = self._by_shape[term.shape]
        if term.shape == term.state:
            return bool(self._value(term.weight) > 0)
        if weights[term.state] < 0:
            return False
        if term.shape in self.infected:
            return not self._could_be_progression(term)
        return not any(
            w < 0 and x in self.infected and x in term.shape.free_symbols
            for x, w in weights.items()
        )

    def _could_be_progression(self, term: _Term) -> bool:
        """Whether c*X, in another infected state's equation, is part of what X loses."""
        losses = [
            t for t in self._terms if t.state == t.shape == term.shape and self._value(t.weight) < 0
        ]
        parts = {
            part for loss in losses for part in sympy.Add.make_args(sympy.expand_mul(-loss.weight))
        }

        def is_listed(gain: _Term) -> bool:
            return (
                any(
                    part.free_symbols and part.free_symbols <= gain.weight.free_symbols
                    for part in parts
                )
                or gain.weight in parts
            )

        if is_listed(term):
            return True
        # The loss may be written as one lump, in which there must be room for this term.
        gains = [t for t in self._terms if t.shape == term.shape != t.state and is_listed(t)]
        room = -sum(self._value(t.weight) for t in (*losses, *gains))
        return bool(self._value(term.weight) <= room)

    def _gives_back(self, term: _Term, sources: set[Symbol | None]) -> bool:
        weights = self._by_shape[term.shape]
        return any(x in sources and weights.get(x, 0) > 0 for x in term.shape.free_symbols)

    def _of_a_linear_model(self, candidates: list[_Term]) -> list[_Term]:
        """With no susceptibles in sight, infections are the gains of the first infected state."""
        first = Symbol(self._model.infected[0])
        parts = (
            _Term(first, part, term.shape)
            for term in candidates
            if term.state == first
            for part in sympy.Add.make_args(sympy.expand_mul(term.weight))
        )
        return [term for term in parts if self._value(term.weight) > 0]

    def _named(self, named: Flow | Expr) -> list[Flow]:
        if isinstance(named, Flow):
            return [named]
        if flows := [
            flow for flow in self._flows if flow.rate == named and flow.target in self.infected
        ]:
            return flows
        found = []
        for wanted in self._split(TIME, named):
            alike = [t for t in self._terms if t.state in self.infected and t.shape == wanted.shape]
            same = [term for term in alike if term.weight == wanted.weight]
            # p*new and (1 - p)*new are both named by `new`.
            shares = [t for t in alike if wanted.weight.free_symbols <= t.weight.free_symbols]
            shares = [t for t in shares if self._by_shape[t.shape][t.state] > 0]
            if not same and not shares:
                gains = [
                    t for t in self._terms if t.state in self.infected and self._value(t.weight) > 0
                ]
                listed = ", ".join(dict.fromkeys(to_text(term.rate) for term in gains))
                cause = f"'{to_text(wanted.rate)}' in 'new_infections' enters no infected state"
                with reported(source_of(self._model)):
                    raise Fault(cause, f"The terms that do are {listed}.", ("new_infections",))
            found += shares or same
        return [self._as_flow(term) for term in found]
