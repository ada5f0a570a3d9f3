"""Equilibria by Newton's method from many scattered starts. It finds much, and proves nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epimedia.dynamics.field import VectorField
from epimedia.dynamics.structure import Total, weight_matrix
from epimedia.engine.solve import Array

_ITERATIONS = 80
_LONGEST_STEP = 2.0  # in the logarithm of a state


def search(
    field: VectorField, totals: Sequence[Total], hints: Sequence[Array], seed: int
) -> list[Array]:
    """Points at rest, with repeats. `hints` are further starts."""
    random = np.random.default_rng(seed)
    starts = _scattered(field, random)
    faces = _onto_invariant_faces(field, starts, random)
    starts = np.vstack([starts, faces, field.start_point, *hints])
    return [x for per_head in (True, False) for x in settle(field, totals, starts, per_head)]


def _scattered(field: VectorField, random: np.random.Generator) -> Array:
    """Starts of all sizes: a third with states alike, a third fairly unequal, a third very."""
    n, (low, high) = len(field.states), field.box
    shape = (int(np.clip(1e5 / n**2, 24, 1200)), n)
    overall = random.triangular(-6, 0, 4, (shape[0], 1))
    decades_apart = random.choice([1, 3, 8], (shape[0], 1))
    starts = field.scale * 10 ** (overall - decades_apart * random.uniform(size=shape))
    starts *= np.where(low < 0, random.choice([-1, 1], shape), 1)
    near_low = np.maximum(low, np.minimum(high, 0) - field.scale)
    near_high = np.minimum(high, np.maximum(low, 0) + field.scale)
    fits = (starts >= low) & (starts <= high)
    return np.where(fits, starts, random.uniform(near_low, near_high, shape))


def _onto_invariant_faces(field: VectorField, starts: Array, random: np.random.Generator) -> Array:
    """Set a random set of states to 0, then restore those that would not stay there."""
    chance = random.uniform(0.2, 1, (len(starts), 1))
    zero = (random.uniform(size=starts.shape) < chance) & (field.box[0] == 0)
    while (leaving := zero & (field.rates_at(np.where(zero, 0, starts)) != 0)).any():
        zero &= ~leaving
    return np.where(zero, 0, starts)[zero.any(axis=1)]


def settle(
    field: VectorField, totals: Sequence[Total], starts: Array, per_head: bool
) -> list[Array]:
    """Newton's method, in relative changes so that units do not matter.

    With `per_head` it solves rate/state = 0 in logarithms. That hides the roots where a state is
    0, which otherwise draw most starts away from the endemic ones.
    """
    weights = weight_matrix(field, totals)
    targets = np.array([float(total.value) for total in totals])
    replaced = [field.states.index(next(iter(total.weights))) for total in totals]
    (low, high), diagonal = field.box, np.arange(len(field.states))
    x, found = starts[np.isfinite(starts).all(axis=1)], []
    with np.errstate(all="ignore"):
        for iteration in range(_ITERATIONS):
            value = field.evaluator(x)
            residual, jacobian = field.rates_at(x, value), field.jacobian_at(x, value)
            unit = np.where(low < 0, abs(x) + 1e-3 * field.scale, x)
            matrix = np.where(unit[:, None, :] == 0, 0, jacobian * unit[:, None, :])
            if per_head:
                matrix[:, diagonal, diagonal] -= np.where(low < 0, 0, residual)
            matrix[:, replaced] = weights * unit[:, None, :]
            residual[:, replaced] = x @ weights.T - targets
            step = _newton_step(matrix, residual)
            longest = abs(step).max(axis=1, keepdims=True)
            if per_head:
                step /= np.maximum(1, longest / _LONGEST_STEP)
            grown = x * (np.exp(step) if per_head else np.clip(1 + step, 1e-3, 1e3))
            x = np.clip(np.where(low < 0, x + unit * step, grown), low, high)
            x[abs(x) < 1e-40 * field.scale] = 0
            done = (longest[:, 0] < 1e-11) | (iteration == _ITERATIONS - 1)
            found.append(x[done])
            x = x[~done & np.isfinite(x).all(axis=1)]
            if not len(x):
                break
        x = np.vstack(found)
        on_level = (abs(x @ weights.T - targets) <= 1e-10 * (abs(x) @ abs(weights.T))).all(axis=1)
        # Far out, rates that only tend to 0 pass for roots.
        return list(
            x[
                field.is_at_rest(x, within=1e-13)
                & on_level
                & (abs(x).max(axis=1) < 1e15 * field.scale)
            ]
        )


def _newton_step(matrix: Any, residual: Any) -> Any:
    sizes = abs(matrix).max(axis=2)
    usable = np.isfinite(sizes).all(axis=1) & np.isfinite(residual).all(axis=1)
    sizes[sizes == 0] = 1
    # The slight shift keeps a singular matrix solvable: at a state that is 0, or on a continuum.
    scaled = np.nan_to_num(matrix / sizes[..., None]) - 1.2345e-13 * np.eye(matrix.shape[1])
    right = np.nan_to_num(-residual / sizes)
    right[abs(right).max(axis=1) < 1e-15] = 0
    try:
        step = np.linalg.solve(scaled, right[..., None])[..., 0]
    except np.linalg.LinAlgError:
        step = (np.linalg.pinv(scaled) @ right[..., None])[..., 0]
    return np.where(usable[:, None], step, np.nan)
