"""The rates of all patches, their derivatives, and what they conserve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sympy import Expr, Symbol

from epimedia.dynamics.patches.matrix import Matrix
from epimedia.dynamics.structure import linear_relations
from epimedia.engine.solve import Array
from epimedia.model.algebra import nodes
from epimedia.model.calculus import gradient
from epimedia.model.functions import Arrivals, At, Stepwise, Total
from epimedia.model.patches import Network, PatchEvaluator, without_travel


@dataclass(frozen=True)
class PatchField:
    """A point is flat, with the patches in a row for each state."""

    states: tuple[Symbol, ...]
    rates: tuple[Expr, ...]
    network: Network
    given: Mapping[Symbol, Any]  # the parameters, and any states that are held fixed
    population: Array  # a typical size, for each patch

    @property
    def patches(self) -> int:
        return len(self.network)

    @property
    def sizes(self) -> Array:
        return np.tile(self.population, len(self.states))

    def restricted(self, states: Sequence[Symbol]) -> "PatchField":
        rate_of = dict(zip(self.states, self.rates, strict=True))
        return replace(self, states=tuple(states), rates=tuple(rate_of[x] for x in states))

    def rows(self, states: Sequence[Symbol]) -> Any:
        return np.repeat([state in states for state in self.states], self.patches).astype(bool)

    def point(self, values: Mapping[Symbol, Any]) -> Array:
        return np.ravel([np.broadcast_to(values[x], (self.patches, 1)) for x in self.states])

    def named(self, x: Array) -> dict[Symbol, Array]:
        return dict(zip(self.states, x.reshape(-1, self.patches, 1), strict=True))

    @cached_property
    def _steps(self) -> list[Expr]:
        slopes = [slope for x in nodes(self.rates) for slope in gradient(x).values()]
        return [x for x in nodes([*self.rates, *slopes]) if isinstance(x, Stepwise)]

    def evaluator(self, x: Array) -> PatchEvaluator:
        """With switches as they stand just inside the feasible region."""
        value = PatchEvaluator({**self.given, **self.named(x)}, self.network)
        if self._steps:
            near = self.named(np.where(x == 0, 1e-100 * self.sizes, x))
            inside = PatchEvaluator({**self.given, **near}, self.network)
            value.known |= {step: inside(step) for step in self._steps}
        return value

    def rates_at(self, value: PatchEvaluator) -> Array:
        return np.ravel([value.by_patch(value(rate)) for rate in self.rates])

    def jacobian(self, value: PatchEvaluator, of: Sequence[Expr] | None = None) -> Matrix:
        """Of the rates, or of other expressions, by the states."""
        slopes = _Slopes(self, value)
        return slopes.matrix(self.rates if of is None else of)

    @cached_property
    def relations(self) -> tuple[list[dict[int, Any]], list[dict[int, Any]]]:
        """Weights of states that each patch conserves, and others that linked patches do."""
        staying = linear_relations(without_travel(self.rates))
        own = linear_relations(self.rates)
        # Each relation leads with a state that no other holds.
        leads = {next(iter(relation)) for relation in own}
        return own, [relation for relation in staying if next(iter(relation)) not in leads]

    @cached_property
    def totals(self) -> Any:
        """A sparse matrix, with a row of weights for each conserved total."""
        _, groups = connected_components(self.network.arriving, connection="weak")
        each = np.arange(self.patches)
        blocks = [sparse.csr_array((0, len(self.sizes)))]
        for relations, labels in zip(self.relations, (each, groups), strict=True):
            members = sparse.csr_array((np.ones(self.patches), (labels, each)))
            for relation in relations:
                weights = [[float(relation.get(i, 0)) for i in range(len(self.states))]]
                blocks.append(sparse.kron(sparse.csr_array(weights), members))
        return sparse.vstack(blocks, format="csr")


class _Slopes:
    """The chain rule through travel and totals. A slope is a sparse matrix (patch, column), and
    for each total a weight by patch on that total's own slopes."""

    def __init__(self, field: PatchField, value: PatchEvaluator) -> None:
        self._field, self._value, self._each = field, value, np.arange(field.patches)
        self._shape = (field.patches, field.patches * len(field.states))
        self._totals: dict[Expr, Array] = {}

    def matrix(self, expressions: Sequence[Expr]) -> Matrix:
        near, far = zip(*map(self._of, expressions), strict=True)
        nothing = np.zeros(self._field.patches)
        left = [np.concatenate([x.get(total, nothing) for x in far]) for total in self._totals]
        rows, columns = len(expressions) * self._shape[0], self._shape[1]
        right = np.reshape(list(self._totals.values()), (-1, columns))
        stacked = sparse.vstack(near, format="csr")
        return Matrix(stacked, np.reshape(left, (-1, rows)).T, right, self._field.patches)

    def _of(self, expression: Expr) -> tuple[Any, dict[Expr, Array]]:
        field, each, far = self._field, self._each, dict[Expr, Array]()
        entries: list[tuple[Any, Any, Any]] = [(np.zeros(0), each[:0], each[:0])]
        for node, slope in gradient(expression).items():
            if node.free_symbols.isdisjoint(field.states):
                continue
            weight = self._value.by_patch(self._value(slope))[:, 0]
            if node.is_Symbol:
                entries.append((weight, each, field.states.index(node) * field.patches + each))
            elif isinstance(node, Total | At):
                self._add_total(node)
                far[node] = far.get(node, 0) + weight
            else:
                network, (near, inner) = field.network, self._of(node.args[0])
                is_in = isinstance(node, Arrivals)
                links = network.arriving if is_in else sparse.diags_array(network.leaving)
                moved = (links @ near).tocoo()
                entries.append((moved.data * weight[moved.row], *moved.coords))
                far |= {x: far.get(x, 0) + weight * (links @ w) for x, w in inner.items()}
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), self._shape), far

    def _add_total(self, node: Expr) -> None:
        if node not in self._totals:
            near, far = self._of(node.args[0])
            counted = 1.0 * (
                self._each == int(node.args[1]) if isinstance(node, At) else self._each >= 0
            )
            inner = (counted @ weight * self._totals[x] for x, weight in far.items())
            self._totals[node] = sum(inner, counted @ near)
