"""Curves in two parameters along which an equilibrium is critical, as minimally augmented systems.

Each adds one equation to the sheet's, with exact derivatives (Govaerts; Kuznetsov).
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epimedia.dynamics.branches.normal_forms import Hopf, eigenvectors, hopf_at, null_vectors
from epimedia.dynamics.branches.sheet import Rest, Sheet
from epimedia.dynamics.continuation.curve import Curve, Station, station_at
from epimedia.dynamics.continuation.edges import parameter_scale
from epimedia.dynamics.continuation.ends import End
from epimedia.engine.solve import Array

_STEPS = 50  # at least, to cross a range


@dataclass(frozen=True, eq=False)
class Critical:
    rest: Rest
    value: float  # of the added equation
    slope: Array
    pair: Array  # the critical eigenvalues
    coefficients: Callable[["Critical"], Array]

    @property
    def residual(self) -> Array:
        return np.append(self.rest.residual, self.value)

    @property
    def jacobian(self) -> Array:
        return np.vstack([self.rest.jacobian, self.slope])

    @cached_property
    def tests(self) -> Array:
        """Each is 0 at one of the locus's `points`."""
        return self.coefficients(self)

    @cached_property
    def others(self) -> Array:
        """The eigenvalues within the face, less the critical ones."""
        values = self.rest.spectra[0]
        for value in self.pair:
            values = np.delete(values, abs(values - value).argmin())
        return values

    @cached_property
    def hopf(self) -> Hopf | None:
        """None where the frequency is too near 0 for the eigenvectors to be found."""
        omega = abs(self.pair.imag).max(initial=0)
        return hopf_at(self.rest, omega) if omega > 1e-6 * self.rest.fastest else None


class Locus(Curve[Critical]):
    """About `centre`, whose eigenvectors or eigenvalues say which ones are meant."""

    edge = 1e-3
    type: str
    points: tuple[str, ...] = ()  # the type of point at the zero of each test; the last repeats

    def __init__(self, centre: Rest, box: Array, pair: Array) -> None:
        self.sheet: Sheet = centre.sheet
        self.box, self.pair = box, pair

    @abstractmethod
    def _critical(self, rest: Rest) -> Critical: ...

    def linearised(self, u: Array) -> Critical:
        rest = self.sheet.at(u[:-2], u[-2:])
        try:
            return self._critical(rest)
        except np.linalg.LinAlgError:
            return Critical(rest, np.nan, u * np.nan, self.pair, lambda _: np.zeros(0))

    def scale(self, u: Array) -> Array:
        return np.append(self.sheet.scale(u[:-2]), parameter_scale(u[-2:], self.box, _STEPS))

    def margins(self, local: Critical) -> dict[End, float]:
        # On a face the same equations hold all along the curve of branch points.
        sizes = local.rest.x / self.sheet.typical
        least = min((sizes[mask].max() for mask in self.sheet.can_vanish), default=1)
        return local.rest.margins | {End.BRANCH_POINT: least - 1e-6}

    def is_solved(self, local: Critical) -> bool:
        return local.rest.is_solved

    def runs_off(self, station: Station[Critical]) -> bool:
        return station.local.rest.runs_off(station.direction)

    def watched(self, local: Critical) -> Array:
        return local.tests

    def recentred(self, station: Station[Critical]) -> Station[Critical]:
        curve = type(self)(station.local.rest, self.box, station.local.pair)
        return station_at(curve, station.u, station.tangent) or station


class Folds(Locus):
    type, points = "fold", ("cusp", "bogdanov-takens", "zero-hopf")

    def __init__(self, centre: Rest, box: Array, pair: Array) -> None:
        super().__init__(centre, box, pair)
        self._borders = null_vectors(centre.matrix)

    def _critical(self, rest: Rest) -> Critical:
        value, v, w = _bordered(rest.matrix, *self._borders)
        slope = _slope(rest, w, v)

        def coefficients(critical: Critical) -> Array:
            quadratic, overlap = slope[: len(v)] @ v, w @ (self.sheet.is_rate * v)
            return np.array([quadratic, overlap, *critical.others.real])

        return Critical(rest, value, -slope, np.zeros(1), coefficients)


class Invasions(Locus):
    """Where absent states start to grow. For infection, that is where R0 is 1."""

    type = "branch-point"

    def __init__(self, centre: Rest, box: Array, pair: Array) -> None:
        super().__init__(centre, box, pair)
        self._borders = null_vectors(centre.across)

    def _critical(self, rest: Rest) -> Critical:
        value, v, w = _bordered(rest.across, *self._borders)
        slope = w @ self.sheet.bends_across.second(rest.inputs, v) * np.append(rest.unit, (1, 1))
        return Critical(rest, value, -slope, np.zeros(0), lambda _: np.zeros(0))


class Switches(Locus):
    """Where an equilibrium lies on a switch. Two that meet there from one side make a fold."""

    type = "switch"

    def __init__(self, centre: Rest, box: Array, pair: Array) -> None:
        super().__init__(centre, box, pair)
        sizes = abs(self._slopes(centre)) @ self.scale(np.append(centre.z, centre.parameters))
        self._side = int(
            np.nanargmin(abs(centre.sides) / (sizes + 1e-300) + np.where(sizes, 0, np.inf))
        )

    def _slopes(self, rest: Rest) -> Array:
        slopes = self.sheet.side_slopes(rest.inputs).reshape(len(rest.sides), -1)
        return slopes * np.append(rest.unit, (1, 1))

    def _critical(self, rest: Rest) -> Critical:
        value, slope = rest.sides[self._side], self._slopes(rest)[self._side]
        return Critical(rest, value, slope, np.zeros(0), lambda _: np.zeros(0))

    def margins(self, local: Critical) -> dict[End, float]:
        others = np.delete(local.rest.sides, self._side)
        return super().margins(local) | {End.SWITCH: others.min(initial=np.inf)}


class Hopfs(Locus):
    """The sum of the critical pair is 0. That stays smooth where the pair meets and turns real."""

    type, points = "hopf", ("bautin", "zero-hopf")

    def _critical(self, rest: Rest) -> Critical:
        values = rest.spectra[0]
        first = abs(values - self.pair[0]).argmin()
        others = np.delete(values, first)
        wanted = values[first].conjugate() if values[first].imag else self.pair[1]
        pair = np.array([values[first], others[abs(others - wanted).argmin()]])
        if pair.sum().imag or not np.isfinite(pair).all():
            raise np.linalg.LinAlgError
        right, left = np.array([eigenvectors(rest, value) for value in pair]).swapaxes(0, 1)
        left = np.linalg.solve((left * self.sheet.is_rate) @ right.T, left)
        slope = _slope(rest, left[0], right[0]) + _slope(rest, left[1], right[1])
        return Critical(rest, pair.sum().real, slope.real, pair, _hopf_tests)

    def margins(self, local: Critical) -> dict[End, float]:
        return super().margins(local) | {End.BOGDANOV_TAKENS: local.pair.prod().real}

    def watched(self, local: Critical) -> Array:
        # Short steps towards a frequency of 0 leave no Bautin point unseen in the last.
        return np.append(local.tests, local.pair.prod().real ** 3)


def _hopf_tests(critical: Critical) -> Array:
    others = critical.others
    nearest = np.sign(others.prod().real) * abs(others).min() if len(others) else 1.0
    # l1 changes sign through a pole at a zero-Hopf point, which the factor cancels.
    return np.array([critical.hopf.l1 * nearest if critical.hopf else np.nan, nearest])


def _bordered(matrix: Array, v: Array, w: Array) -> tuple[float, Array, Array]:
    """A number that is 0 where `matrix` is singular, and its null vectors near `v` and `w`."""
    whole = np.zeros((len(v) + 1, len(v) + 1))
    whole[:-1, :-1], whole[:-1, -1], whole[-1, :-1] = matrix, w, v
    inverse: np.ndarray = np.linalg.inv(whole)
    return inverse[-1, -1], inverse[:-1, -1], inverse[-1, :-1]


def _slope(rest: Rest, w: Array, v: Array) -> Array:
    """Of w @ rest.matrix @ v, by each unknown and parameter."""
    bend = (w * rest.weight) @ rest.sheet.bends.second(rest.inputs, rest.unit * v)
    return bend * np.append(rest.unit, (1, 1)) - (w * v * rest.drift) @ rest.jacobian
