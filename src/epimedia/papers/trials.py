"""Putting a model to the test at sampled values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy import Symbol

from epimedia.api.analysis import Analysis
from epimedia.api.bifurcation import Diagram, bifurcate
from epimedia.api.simulation import simulate
from epimedia.api.sweep import sweep
from epimedia.dynamics.equilibria import Equilibrium
from epimedia.model.evaluate import Evaluator
from epimedia.model.grammar import parse
from epimedia.model.model import Model
from epimedia.report.text import number

Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Points:
    """Columns of equal length: the parameters, and whatever was found at them."""

    columns: Mapping[str, Any]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def each(self, names: Sequence[str]) -> Any:
        return np.array([self[name] for name in names])

    def value(self, text: str) -> Any:
        """Of a published formula."""
        known = {Symbol(name): x for name, x in self.columns.items()}
        return np.broadcast_to(Evaluator(known)(parse(text).tree), len(self))

    def defining(self, **texts: str) -> "Points":
        points = self
        for name, text in texts.items():
            points = Points({**points.columns, name: points.value(text)})
        return points

    def where(self, test: str) -> "Points":
        kept = self.value(test) != 0
        return Points({name: x[kept] for name, x in self.columns.items()})


def points_of(model: Model, columns: Mapping[str, Any] | None = None) -> Points:
    """With the model's values for the parameters that are not given."""
    given = {name: np.atleast_1d(x) for name, x in (columns or {}).items()}
    count = max(map(len, given.values()), default=1)
    return Points({name: np.full(count, x) for name, x in model.parameters.items()} | given)


def joined(parts: Sequence[Points]) -> Points:
    return Points({name: np.concatenate([x[name] for x in parts]) for name in parts[0].columns})


def in_words(ranges: Ranges) -> str:
    return ", ".join(f"{name} {number(a, 3)} to {number(b, 3)}" for name, (a, b) in ranges.items())


def scattered(ranges: Ranges, count: int, random: np.random.Generator) -> dict[str, Any]:
    """A Latin hypercube, even in the logarithms."""
    return {
        name: low * (high / low) ** ((random.permutation(count) + random.random(count)) / count)
        for name, (low, high) in ranges.items()
    }


def variants(model: Model, ranges: Ranges, count: int, random: np.random.Generator) -> list[Model]:
    values = scattered(ranges, count, random)
    return [
        model.with_values({name: float(x[k]) for name, x in values.items()}) for k in range(count)
    ]


def at_rest(
    model: Model, ranges: Ranges, random: np.random.Generator, states: Sequence[str] = ()
) -> Points:
    """R0 and endemic states on a grid of random values: five of the first, and two of the rest."""
    axes = {
        name: scattered({name: ends}, 2 if k else 5, random)[name]
        for k, (name, ends) in enumerate(ranges.items())
    }
    measures = {"R0": "R0"} | {f"endemic({name})": name for name in states}
    table = sweep(model, axes, list(measures)).to_pandas().rename(columns=measures)
    return points_of(model, {name: table[name].to_numpy() for name in table})


def ends_of(model: Model, points: Points, starts: Mapping[str, Any], until: float) -> Points:
    """The points, each with the states that its run ends in."""
    values = {name: points[name] for name in model.parameters}
    runs = simulate(model, [until], values | dict(starts), rtol=1e-8)
    return Points({**points.columns, **{name: runs[name][:, 0] for name in model.states}})


def equilibria_along(
    models: Sequence[Model], name: str, ends: tuple[float, float]
) -> list[Diagram]:
    return [bifurcate(model, {name: ends}, cycles=False) for model in models]


def on_branches(diagrams: Sequence[Diagram], kind: str) -> Points:
    """With `growth`, the largest real part of an eigenvalue, and `spectrum`, all of them."""
    return joined(
        [
            points_of(
                diagram.model,
                {
                    **x.parameters,
                    **x.state,
                    "spectrum": x.eigenvalues,
                    "growth": np.real(x.eigenvalues).max(axis=1),
                },
            )
            for diagram in diagrams
            for x in diagram.branches
            if x.kind == kind and x.type == "equilibrium" and x.eigenvalues
        ]
    )


def endemic_counts(diagrams: Sequence[Diagram], values: Any) -> Points:
    """With `count`, the number of endemic states at each of these values of the parameter."""
    parts = []
    for diagram in diagrams:
        (name,), count = diagram.vary, np.zeros(len(values))
        for branch in (x for x in diagram.branches if x.kind == "endemic"):
            count += np.diff(branch.parameters[name][:, None] > values, axis=0).sum(axis=0)
        parts.append(points_of(diagram.model, {name: values, "count": count}))
    return joined(parts)


def threshold_holds(diagrams: Sequence[Diagram], r0: str) -> Any:
    """At each disease-free point, whether it is stable exactly where R0 < 1."""
    free = on_branches(diagrams, "disease-free").where(f"abs({r0} - 1) > 1e-6")
    return (free["growth"] < 0) == (free.value(r0) < 1)


def endemic(analysis: Analysis) -> list[Equilibrium]:
    return [e for e in analysis.equilibria if e.kind == "endemic"]


def special(diagram: Diagram, type_: str) -> list[Any]:
    return [point for point in diagram.points if point.type == type_]


def close(a: Any, b: Any, tolerance: float = 1e-5) -> Any:
    """For each point, whether all its states agree."""
    return (abs(a - b) <= tolerance * abs(b)).all(axis=0)


def series(values: Any, digits: int = 5) -> str:
    return "; ".join(number(float(x), digits) for x in values)


def falls(values: Any) -> bool:
    return bool((np.diff(values) < 0).all())


def rises(values: Any) -> bool:
    return bool((np.diff(values) > 0).all())
