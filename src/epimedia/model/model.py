"""The model: immutable, and checked when it is made."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

from epimedia.errors import InputError, printable, suggest
from epimedia.model.conditions import Hypotheses, keep_assumptions
from epimedia.model.faults import Key, Source, reported
from epimedia.model.schema import Document, check_quantity, composed, read_document
from epimedia.model.system import Assembly, Setting, System, check_replaceable
from epimedia.model.values import check_values


class Model:
    """An epidemic model. The keyword arguments are the keys and tables of a model file.

    >>> sis = Model(
    ...     infected=["I"],
    ...     states={"S": 990, "I": 10},
    ...     parameters={"beta": 0.3, "gamma": 0.1},
    ...     flows={"infection": "S -> I : beta*S*I/(S + I)", "recovery": "I -> S : gamma*I"},
    ... )
    >>> sis.with_values(beta="2*gamma").parameters["beta"]
    0.2
    """

    __slots__ = ("_assembly", "_origins", "_source", "_values")
    _assembly: Assembly
    _origins: Mapping[str, Key]
    _source: Source | None
    _values: Mapping[str, float]

    def __init__(self, **tables: Any) -> None:
        self._build(tables, None, {})
        self._check_scenarios()

    def _build(
        self, tables: Mapping[str, Any], source: Source | None, origins: Mapping[str, Key]
    ) -> Self:
        with reported(source):
            self._assembly = Assembly(read_document(tables), origins)
            value = check_values(self._assembly)
        self._source, self._origins = source, origins
        self._values = {s.name: float(value(s)) for s in self._assembly.setting.starts}
        return self

    def _check_scenarios(self) -> None:
        """Find cycles and the like now; values are checked when a scenario is used."""
        with reported(self._source):
            for name, changes in self._assembly.document.scenarios.items():
                if any(isinstance(text, str) for text in changes.values()):
                    origins = {changed: ("scenarios", name, changed) for changed in changes}
                    Assembly(read_document(self._tables_with(changes)), origins)

    @property
    def name(self) -> str:
        return self._assembly.document.name

    @property
    def description(self) -> str:
        return self._assembly.document.description

    @property
    def citation(self) -> str:
        return self._assembly.document.citation

    @property
    def time_unit(self) -> str:
        return self._assembly.document.time_unit

    @property
    def states(self) -> Mapping[str, float]:
        """The initial value of each state, in order."""
        return MappingProxyType({n: self._values[n] for n in self._assembly.document.states})

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each parameter."""
        return MappingProxyType({n: self._values[n] for n in self._assembly.document.parameters})

    @property
    def infected(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._assembly.document.infected))

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self._assembly.document.scenarios)

    @property
    def until(self) -> float | None:
        """The default horizon, if the model has one."""
        setting = self._assembly.setting
        return None if setting.until is None else float(setting.evaluator()(setting.until))

    def with_values(
        self, values: Mapping[str, float | str] | None = None, /, **more: float | str
    ) -> "Model":
        """A copy with parameters, initial values or definitions replaced.

        What is computed from them follows. Pass a mapping for names such as `lambda`.
        """
        changes = {composed(name): given for name, given in {**(values or {}), **more}.items()}
        with reported(None):
            for name, given in changes.items():
                check_replaceable(self._assembly.document, name, ())
                check_quantity(name, given)
        return self._replace(changes, {name: (f"{name}={changes[name]}",) for name in changes})

    def with_scenario(self, name: str) -> "Model":
        """A copy with the values of one of its scenarios."""
        changes = self._assembly.document.scenarios.get(name)
        if changes is None:
            hint = suggest(str(name), self.scenarios, "scenarios")
            raise InputError(printable(f"unknown scenario '{name}'\n{hint}"))
        return self._replace(
            changes, {changed: ("scenarios", name, changed) for changed in changes}
        )

    def _replace(self, changes: Mapping[str, Any], origins: Mapping[str, Key]) -> "Model":
        tables = self._tables_with(changes)
        return _rebuild(tables, self._source, {**self._origins, **origins})

    def _tables_with(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        tables = self._assembly.document.model_dump(exclude_unset=True, warnings=False)
        for name, given in changes.items():
            table = self._assembly.names.tables[name]
            if table == "definitions":
                keep_assumptions(tables, name, given)
                tables[table][name] = given
            else:
                tables[table][name]["initial" if table == "states" else "value"] = given
        return tables

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and document_of(self) == document_of(other)

    def __hash__(self) -> int:
        return hash((self.name, frozenset(self._values.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._tables_with({}), self._source, self._origins)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: states {', '.join(self.states)}>"


def _rebuild(tables: Mapping[str, Any], source: Source | None, origins: Mapping[str, Key]) -> Model:
    return Model.__new__(Model)._build(tables, source, origins)


# The other layers reach a model's insides through these functions, which keeps them off the
# public class and so free to change.


def from_source(tables: Mapping[str, Any], source: Source) -> Model:
    model = _rebuild(tables, source, {})
    model._check_scenarios()
    return model


def constant_value(model: Model, text: str, place: str) -> float:
    """Of an expression in the model's parameters. `place` says where it was typed."""
    assembly = model._assembly
    with reported(None):
        return float(
            assembly.setting.evaluator()(assembly.constant(assembly.names.read((place,), text)))
        )


def document_of(model: Model) -> Document:
    return model._assembly.document


def system_of(model: Model) -> System:
    return model._assembly.system


def setting_of(model: Model) -> Setting:
    return model._assembly.setting


def hypotheses_of(model: Model) -> Mapping[str, Hypotheses]:
    return model._assembly.hypotheses


def source_of(model: Model) -> Source | None:
    return model._source


def replaced_in(model: Model) -> tuple[str, ...]:
    """The names whose values differ from those of the model's source."""
    return tuple(model._origins)


def named_infections_of(model: Model) -> tuple[Any, ...] | None:
    return model._assembly.new_infections
