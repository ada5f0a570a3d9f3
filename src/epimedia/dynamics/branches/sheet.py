"""The equilibria of one smooth piece of a family, on one face, as equations to solve.

The unknowns are z = asinh(x/floor). That is log(x) for a state well above its floor, so units do
not matter and small states keep their digits, yet z passes smoothly through 0.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from scipy.linalg.lapack import dgeev

from epimedia.dynamics.branches.bends import Bends, places_of
from epimedia.dynamics.continuation.ends import End
from epimedia.dynamics.faces import Face, lasting_zeros, on_face, rates_on_face
from epimedia.dynamics.family import Family
from epimedia.dynamics.pieces import Piece
from epimedia.dynamics.stability import NEUTRAL, Stability, stability_on_surfaces
from epimedia.engine.compiler.function import Compiled
from epimedia.engine.solve import Array
from epimedia.model.calculus import derivative, partial_derivatives

# Against a state's typical size: its floor if it is never negative, or if it may be; and infinity.
FLOOR, _SIGNED_FLOOR, _HUGE = 1e-7, 0.2, 1e9


class Sheet:
    """Its unknowns are the face's free states, then the piece's weights if it slides.

    A conserved total takes the place of the rate of one of its states.
    """

    def __init__(self, family: Family, piece: Piece, face: Face, typical: Array) -> None:
        self.family, self.piece, self.face = family, piece, face
        states, weights = family.field.states, len(piece.weights)
        self.free = np.array([states.index(x) for x in face.free], dtype=int)
        self.zero = np.array([states.index(x) for x in face.zero], dtype=int)
        self.unknowns = (*face.free, *piece.weights)
        self.inputs, self.size = (*self.unknowns, *family.parameters), len(self.unknowns)

        held = {next(iter(total.weights)): total.sum - total.value for total in face.totals}
        rates = [held.get(states[i], piece.rates[i]) for i in self.free]
        self.equations = rates_on_face([*rates, *piece.surfaces], face.zero)
        self.is_rate = np.array([x in face.free and x not in held for x in self.unknowns], bool)
        self.slopes = partial_derivatives(self.equations, self.inputs)
        across = partial_derivatives([piece.rates[i] for i in self.zero], face.zero)
        self.across = dict(zip(across, on_face(list(across.values()), face.zero), strict=True))

        bounds = [family.field.bounds[x] for x in face.free]
        self.is_positive = np.append(~family.is_signed[self.free], np.zeros(weights, dtype=bool))
        self.typical = np.append(typical[self.free], np.ones(weights))
        self.floor = self.typical * np.where(self.is_positive, FLOOR, _SIGNED_FLOOR)
        self._typical_z = np.arcsinh(self.typical / self.floor)
        # Many states that move together make one step, not many.
        self._stretch = np.sqrt(max(1, self.size / 3))
        inside = [
            (side * (x - end) / sympy.Float(floor)) + 1e-3 * (1 if end == 0 else FLOOR)
            for x, ends, floor in zip(face.free, bounds, self.floor, strict=False)
            for side, end in zip((1, -1), ends, strict=True)
            if not end.is_infinite
        ]
        sides = [*on_face(piece.conditions, face.zero), *(w * (1 - w) for w in piece.weights)]
        self.sides = sides
        parts = (self.equations, self.slopes.values(), self.across.values(), inside, sides)
        self._compiled = Compiled(self.inputs, [each for part in parts for each in part])
        edges = np.cumsum([0, *map(len, parts)])
        self._parts = list(map(slice, edges[:-1], edges[1:]))
        self._slope_places, self._across_places = places_of(self.slopes), places_of(self.across)

    def coordinates(self, state: Array) -> Array:
        x = np.append(state[self.free], [0.5] * len(self.piece.weights))
        return np.arcsinh(x / self.floor)

    def scale(self, z: Array) -> Array:
        """Steps lengthen far from a state's typical size, where the curve is nearly straight."""
        away = np.where(self.is_positive, abs(z - self._typical_z), np.maximum(abs(z) - 3, 0))
        return self._stretch * np.minimum(0.15 + 0.12 * away, 1.2)

    def at(self, z: Array, parameters: Array) -> "Rest":
        return Rest(self, z, parameters)

    def evaluated(self, inputs: Array) -> list[Array]:
        """The equations, their slopes, the slopes across the face, and the two kinds of margin."""
        outputs, many = self._compiled(inputs), inputs.shape[:-1]
        values, slopes, across, inside, sides = (outputs[..., part] for part in self._parts)
        jacobian = np.zeros((*many, self.size, len(self.inputs)))
        jacobian[..., self._slope_places[0], self._slope_places[1]] = slopes
        return [values, jacobian, across, inside, sides]

    def across_matrix(self, entries: Array) -> Array:
        matrix = np.zeros((len(self.zero), len(self.zero)))
        matrix[self._across_places] = entries
        return matrix

    @cached_property
    def can_vanish(self) -> list[np.ndarray]:
        """Sets of unknowns that would stay at 0 together: the infected, and any one by itself."""
        field, free = replace(self.family.field, rates=self.piece.rates), self.face.free
        sets = [[x for x in free if x in self.family.infected], *([x] for x in free)]
        lasting = (x for x in sets if x and {*x} <= {*lasting_zeros(field, [*self.face.zero, *x])})
        masks = (np.array([x in each for x in self.unknowns]) for each in lasting)
        return [mask for mask in masks if self.is_positive[mask].all()]

    @cached_property
    def side_slopes(self) -> Compiled:
        """Of each condition of the piece, by each input."""
        return Compiled(
            self.inputs, [derivative(side, x) for side in self.sides for x in self.inputs]
        )

    @cached_property
    def bends(self) -> Bends:
        return Bends(self.inputs, self.slopes, self.size)

    @cached_property
    def bends_across(self) -> Bends:
        return Bends(self.inputs, self.across, len(self.zero))


class Rest:
    """A sheet's equations at one point, or for the first few attributes at many.

    Each rate is that of z, so `jacobian` has the eigenvalues of the model's own.
    """

    def __init__(self, sheet: Sheet, z: Array, parameters: Array) -> None:
        self.sheet, self.z, self.parameters = sheet, z, parameters
        self.x, self.unit = sheet.floor * np.sinh(z), sheet.floor * np.cosh(z)
        self.inputs = np.concatenate([self.x, parameters], axis=-1)
        values, jacobian, self._across, self._inside, self.sides = sheet.evaluated(self.inputs)
        self.weight = np.where(sheet.is_rate, 1 / self.unit, 1)
        self.residual = values * self.weight
        jacobian *= self.weight[..., None]
        jacobian[..., : sheet.size] *= self.unit[..., None, :]
        diagonal = np.arange(sheet.size)
        self.drift = sheet.is_rate * self.x / self.unit  # how the rate of z falls with z itself
        jacobian[..., diagonal, diagonal] -= self.drift * self.residual
        self.jacobian = jacobian
        self.matrix, self.by_parameters = jacobian[..., : sheet.size], jacobian[..., sheet.size :]

    @property
    def is_feasible(self) -> Any:
        return (self._inside >= 0).all(axis=-1) & (self.sides >= 0).all(axis=-1)

    @property
    def is_solved(self) -> bool:
        by_parameters = abs(self.by_parameters * self.parameters).sum(axis=1)
        return bool(
            (abs(self.residual) <= 1e-3 * (abs(self.matrix).sum(axis=1) + by_parameters)).all()
        )

    def runs_off(self, direction: Array) -> bool:
        """`direction` has length 1 in the units of a step, and ends with the free parameters."""
        size = self.sheet.size
        if not size or abs(direction[size:]).max() > 1e-8:
            return False
        k = abs(direction[:size]).argmax()
        return bool(direction[k] * self.z[k] > 0 and abs(self.x[k]) > 3 * self.sheet.typical[k])

    @cached_property
    def determinant(self) -> tuple[float, float]:
        """Within the face: its sign, and the logarithm of its size."""
        sign, size = np.linalg.slogdet(self._on_level)
        return sign, size

    @cached_property
    def margins(self) -> dict[End, float]:
        return {
            End.BOUNDARY: self._inside.min(initial=1),
            End.SWITCH: self.sides.min(initial=np.inf),
            End.UNBOUNDED: 1 - (abs(self.x) / self.sheet.typical).max(initial=0) / _HUGE,
        }

    @cached_property
    def state(self) -> Array:
        state, free = np.zeros(len(self.sheet.family.names)), self.sheet.free
        state[free] = np.where(abs(self.z) < 1e-12, 0, self.x)[: len(free)]
        return state

    @cached_property
    def across(self) -> Array:
        """How the states that are 0 would grow."""
        return self.sheet.across_matrix(self._across)

    @cached_property
    def spectra(self) -> tuple[Array, Array]:
        """The eigenvalues within the face and across it, each by falling real part."""
        within = (
            np.array(self._sliding.eigenvalues or [np.nan] * self._sliding_dimension, complex)
            if self.sheet.piece.weights
            else _eigenvalues(self._on_level)
        )
        both = within, _eigenvalues(self.across)
        turnover = self.matrix.diagonal()[self.sheet.is_rate]
        noise = NEUTRAL * abs(np.concatenate([*both, turnover])).max(initial=0)
        for values in both:
            values.real[abs(values.real) <= noise] = 0
        return both

    @property
    def fastest(self) -> float:
        """The largest rate. Eigenvalues alone can all be near 0."""
        turnover = self.matrix.diagonal()[self.sheet.is_rate]
        return abs(np.concatenate([*self.spectra, turnover])).max(initial=0)

    @cached_property
    def growth(self) -> Array:
        return np.concatenate(self.spectra).real

    @property
    def stable(self) -> bool | None:
        if (self.growth > 0).any():
            return False
        verdict = self._sliding.stable if self.sheet.piece.weights else True
        return verdict if (self.growth < 0).all() or verdict is False else None

    @cached_property
    def _on_level(self) -> Array:
        """The matrix with each total's first state eliminated."""
        sheet, matrix = self.sheet, self.matrix
        if not sheet.face.totals:
            return matrix
        held = ~sheet.is_rate & (np.arange(sheet.size) < len(sheet.free))
        follow = matrix[held][:, ~held] / matrix.diagonal()[held, None]
        return matrix[~held][:, ~held] - matrix[~held][:, held] @ follow

    @property
    def _sliding_dimension(self) -> int:
        return len(self._on_level) - 2 * len(self.sheet.piece.weights)

    @cached_property
    def _sliding(self) -> Stability:
        states = len(self._on_level) - len(self.sheet.piece.weights)
        return stability_on_surfaces(self._on_level, np.zeros((0, states)))


def _eigenvalues(matrix: Array) -> Array:
    if not matrix.size or not np.isfinite(matrix).all():
        return np.full(len(matrix), np.nan, complex)
    real, imaginary, *_ = dgeev(matrix, compute_vl=False, compute_vr=False)
    return np.sort(real + 1j * imaginary)[::-1]
