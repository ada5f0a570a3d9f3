"""A model's long-run equations, with some parameters left free."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as default
from functools import cached_property
from itertools import compress

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from epimedia.dynamics.field import VectorField, clipped_start, field_of
from epimedia.dynamics.forcing import with_passing_parts_settled
from epimedia.dynamics.numbers import Numbers, values_of
from epimedia.dynamics.reproduction.disease_free import cured_start, places_to_return
from epimedia.dynamics.reproduction.infections import Infections
from epimedia.dynamics.rest import RestSet, rest_set
from epimedia.dynamics.seasons import averaged, common_period, repeats
from epimedia.dynamics.structure import accumulators
from epimedia.engine.solve import Array
from epimedia.errors import InputError
from epimedia.model.algebra import exact
from epimedia.model.evaluate import Evaluator
from epimedia.model.functions import TIME
from epimedia.model.model import Model, setting_of, system_of
from epimedia.model.system import Event


class NeverRepeats(InputError):
    """The rates neither settle nor repeat. The text says why."""


@dataclass(frozen=True, eq=False)
class Family:
    """The rates, bounds and start of `field` are expressions in `parameters`.

    Accumulators are left out. A parameter that a seasonal event sets is a state here.
    """

    field: VectorField
    parameters: tuple[Symbol, ...]
    infected: tuple[Symbol, ...]
    cured: Mapping[Symbol, Expr]  # the start, with the infected returned to where they came from
    period: Expr | None = None  # of the seasons
    events: tuple[Event, ...] = ()  # those that come with the seasons
    notes: tuple[str, ...] = ()
    gains: Mapping[Symbol, Expr] = default(default_factory=dict)  # new infections, by state

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.field.states)

    @cached_property
    def is_infected(self) -> np.ndarray:
        return np.array([state in self.infected for state in self.field.states], dtype=bool)

    @cached_property
    def is_signed(self) -> np.ndarray:
        lows = (self.field.bounds[state][0] for state in self.field.states)
        return np.array([not low.is_nonnegative for low in lows], dtype=bool)

    def absent(self, is_zero: np.ndarray) -> tuple[Symbol, ...]:
        """The states at 0, less any two or more that are signed and so may turn about 0."""
        may_turn = is_zero & self.is_signed & ~self.is_infected
        return tuple(compress(self.field.states, is_zero & ~(may_turn & (may_turn.sum() > 1))))

    @cached_property
    def with_jumps(self) -> VectorField:
        """A field with the structure of rates and events together: the same totals and zeros."""
        rates = dict(zip(self.field.states, self.field.rates, strict=True))
        for event in self.events:
            for state, change in event.changes:
                rates[state] += Symbol(f"#{event.name}") * event.condition * (change - state)
        return replace(self.field, rates=tuple(rates.values()))

    def evaluator(self, values: Array) -> Evaluator:
        """`values` has the parameters along its last axis."""
        return Evaluator({p: values[..., k] for k, p in enumerate(self.parameters)})

    def named(self, values: Array) -> dict[str, float]:
        return {p.name: float(value) for p, value in zip(self.parameters, values, strict=True)}

    def start_within(self, box: Array) -> Array:
        """The initial values in the middle of the parameters' ranges, as a guide to sizes."""
        value = self.evaluator(box[0] + 0.4871 * (box[1] - box[0]))
        return np.nan_to_num([float(value(self.field.start[x])) for x in self.field.states])

    def kind(self, present: np.ndarray) -> str:
        """Of a solution, from which of its states are not 0."""
        if not self.infected:
            return "other"
        return "endemic" if present[self.is_infected].any() else "disease-free"

    def rest_at(self, values: Array) -> tuple[VectorField, RestSet]:
        """The field at these values, and its equilibria. They are kept, since they cost much."""
        if (key := values.tobytes()) not in self._rests:
            self._rests[key] = (field := self.at(values)), rest_set(field)
        return self._rests[key]

    @cached_property
    def _rests(self) -> dict[bytes, tuple[VectorField, RestSet]]:
        return {}

    def at(self, values: Array, cured: bool = False) -> VectorField:
        """The autonomous field at these values; with seasons, that of the average rates."""
        field = self.field
        numbers = Numbers({p: exact(x) for p, x in zip(self.parameters, values, strict=True)})
        rates = tuple(map(numbers, field.rates))
        if self.period is not None:
            events = [_with_numbers(event, numbers) for event in self.events]
            by_state = dict(zip(field.states, rates, strict=True))
            rates = averaged(by_state, events, float(self.evaluator(values)(self.period)))
        bounds = {x: (numbers(low), numbers(high)) for x, (low, high) in field.bounds.items()}
        start = {x: numbers(s) for x, s in (self.cured if cured else field.start).items()}
        return VectorField(field.states, rates, bounds, clipped_start(start, bounds))


def family_of(
    model: Model, infections: Infections, ranges: Mapping[str, tuple[float, float]] | None = None
) -> Family:
    system, setting, ranges = system_of(model), setting_of(model), ranges or {}
    free = tuple(map(Symbol, ranges))
    samples = {Symbol(name): np.linspace(*ends, 5)[1:-1] for name, ends in ranges.items()}
    numbers, at_start = values_of(model, free)
    seasonal = [event for event in system.events if _comes_back(event, numbers, samples)]
    driven = [p for p in system.parameters if any(p in dict(e.changes) for e in seasonal)]
    if overridden := set(driven) & set(free):
        raise InputError(f"'{overridden.pop()}' cannot be varied, since an event sets it")

    field, numbers = field_of(model, free, driven), values_of(model, (*free, *driven))[0]
    rates = with_passing_parts_settled(field.rates, samples)
    notes = ["The rates change with time; these are the final rates."] * (rates != field.rates)
    if left_out := [event.name for event in system.events if event not in seasonal]:
        notes.append(
            f"Events that do not come with the seasons are left out: {', '.join(left_out)}."
        )
    events = tuple(_with_numbers(event, numbers, samples) for event in seasonal)
    field = replace(
        field,
        states=(*field.states, *driven),
        rates=(*rates, *[S.Zero] * len(driven)),
        bounds={**field.bounds, **dict.fromkeys(driven, (-sympy.oo, sympy.oo))},
        start={**field.start, **{p: at_start(p) for p in driven}},
    )
    returns = places_to_return(field_of(model), infections, setting.evaluator())
    cured = cured_start(field, infections.infected, returns)
    declared = None if setting.period is None else numbers(setting.period)
    period = _period([*field.rates, *_parts(events)], declared, samples)
    new = [
        sympy.Add(*(f.rate for f in infections.new if f.target == x)) for x in infections.infected
    ]
    settled = with_passing_parts_settled(list(map(numbers, new)), samples)
    gains = dict(zip(infections.infected, settled, strict=True))
    family = Family(field, free, tuple(gains), cured, period, events, tuple(notes), gains)
    return without_accumulators(family)


def _comes_back(event: Event, numbers: Numbers, samples: Mapping[Symbol, Array]) -> bool:
    return TIME in with_passing_parts_settled([numbers(event.condition)], samples)[0].free_symbols


def _with_numbers(
    event: Event, numbers: Numbers, samples: Mapping[Symbol, Array] | None = None
) -> Event:
    condition, *changes = with_passing_parts_settled(list(map(numbers, _parts([event]))), samples)
    return Event(event.name, condition, tuple(zip(dict(event.changes), changes, strict=True)))


def _parts(events: Sequence[Event]) -> list[Expr]:
    return [part for e in events for part in (e.condition, *dict(e.changes).values())]


def _period(
    expressions: list[Expr], declared: Expr | None, samples: Mapping[Symbol, Array]
) -> Expr | None:
    timed = [expression for expression in expressions if TIME in expression.free_symbols]
    if not timed:
        return None
    tries = [{p: float(values[k]) for p, values in samples.items()} for k in range(3)]
    period = common_period(timed, tries[1]) if declared is None else declared
    if period is not None and all(repeats(timed, period, values) for values in tries):
        return period
    if declared is not None:
        raise NeverRepeats("the rates do not repeat after the model's 'period'")
    raise NeverRepeats(
        "the rates keep changing with time; if they repeat, add a line like period = 365"
    )


def without_accumulators(family: Family) -> Family:
    idle = accumulators(family.with_jumps, keep=family.infected)
    kept = [state for state in family.field.states if state not in idle]
    events = tuple(
        replace(event, changes=changes)
        for event in family.events
        if (changes := tuple(change for change in event.changes if change[0] in kept))
    )
    return replace(family, field=family.field.restricted(kept), events=events)
