"""Coordinates for an orbit: logarithms where troughs may be deep, and no conserved totals."""

import numpy as np

from epimedia.dynamics.orbits.propagator import Propagator
from epimedia.engine.compiler.function import Compiled
from epimedia.engine.solve import Array


class Chart:
    """Suits the states `x` (point, state), which are met at `times`."""

    def __init__(self, propagator: Propagator, x: Array, parameters: Array, times: Array) -> None:
        self.propagator, family = propagator, propagator.family
        self.face = face = propagator.face((x == 0).all(axis=0))
        index = {state: i for i, state in enumerate(family.field.states)}
        held = [next(iter(total.weights)) for total in face.totals]
        self.own = np.array([index[state] for state in face.free if state not in held], dtype=int)
        self.zero = np.array([index[state] for state in face.zero], dtype=int)
        self._held = [index[state] for state in held]
        weights = [[total.weights.get(state, 0) for state in index] for total in face.totals]
        self._weights = np.array(weights, dtype=float).reshape(len(held), len(index))[:, self.own]
        self._totals = Compiled(family.parameters, [t.value for t in face.totals]) if held else None
        self.is_log = self.stays_positive(x, parameters, times)

    def stays_positive(self, x: Array, parameters: Array, times: Array) -> np.ndarray:
        """Whether each state is positive, and could not be driven through 0 from here."""
        emptied = x * (1 - np.eye(x.shape[1])[self.own, None, :])
        pushes = self.propagator.rates(emptied, parameters, times)
        falls = (pushes[np.arange(len(self.own)), :, self.own] < 0).any(axis=1)
        is_unsigned = self.propagator.box(parameters)[0, self.own] >= 0
        return is_unsigned & ~falls & (x[:, self.own] > 0).all(axis=0)

    def groups(self, blocks: Array) -> list[Array]:
        """Blocks across the face, split into the sets of absent states that feed one another."""
        labels = self.propagator.groups(self.face)
        return [blocks[:, labels == k][:, :, labels == k] for k in np.unique(labels)]

    def coordinates(self, x: Array) -> Array:
        own = x[..., self.own]
        return np.where(self.is_log, np.log(own), own)

    def slopes(self, x: Array) -> Array:
        """Of each coordinate by its state."""
        return np.where(self.is_log, 1 / x[..., self.own], 1)

    def states(self, y: Array, parameters: Array) -> Array:
        x = np.zeros((*y.shape[:-1], len(self.propagator.typical)))
        x[..., self.own] = own = np.where(self.is_log, np.exp(y), y)
        if self._totals:
            flat = parameters.reshape(int(np.prod(parameters.shape[:-1])), -1)
            totals = self._totals(flat).reshape(*parameters.shape[:-1], -1)
            x[..., self._held] = totals - own @ self._weights.T
        return x

    def displacements(self, x: Array) -> Array:
        """The change of the states with each coordinate, which runs along a new first axis."""
        moves = np.zeros((len(self.own), *x.shape))
        moves[np.arange(len(self.own)), :, self.own] = 1 / self.slopes(x).T
        moves[..., self._held] = -moves[..., self.own] @ self._weights.T
        return moves

    def units(self, sizes: Array) -> Array:
        """A change in each coordinate that is as large as its state, from the states' sizes."""
        return np.where(self.is_log, 1, sizes[self.own])
