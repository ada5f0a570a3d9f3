"""Where the patches come to rest, by pseudo-transient continuation (Kelley and Keyes, 1998).

Implicit Euler steps follow the run at first, and become Newton's method as they lengthen. Infected
states step in their logarithms, so that the infection-free state does not draw them in.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from epimedia.dynamics.patches.field import PatchField
from epimedia.dynamics.patches.matrix import Matrix, Singular, Solver
from epimedia.engine.solve import Array

_MOST_STEPS = 400
_LONGEST = 1e9  # times the fastest time constant
_WIDE = 100  # states, past which a total is no longer sparse
_AT_REST = 1e-13
# Of a patch's population: a change that does not limit a step, and an infection that is gone.
_SLIGHT, _GONE = 1e-9, 1e-40


@np.errstate(all="ignore")
def settled(
    field: PatchField, start: Array, infected: Any, signed: Any, solver: Solver
) -> Array | None:
    """The last three arguments mark rows. None if no point of rest was reached."""
    x, sizes, step, goal = start, field.sizes, 1.0, field.totals @ start
    growth = 8.0
    for _ in range(_MOST_STEPS):
        value = field.evaluator(x)
        rates, jacobian = field.rates_at(value), field.jacobian(value)
        fastest = abs(jacobian.near.diagonal()).max() or 1.0
        if (abs(rates) <= _AT_REST * jacobian.sizes(x) + 1e3 * _GONE * fastest * sizes).all():
            return np.where(abs(x) < 1e12 * _GONE * sizes, 0, x)
        if not np.isfinite(rates).all() or (abs(x) > 1e15 * sizes).any():
            return None
        units = np.where(infected, x, abs(x) + _SLIGHT * sizes)
        relative = jacobian.in_units(units) - _pull_to_level(field, units, fastest)
        per_head = rates / units
        while True:
            matrix = relative.taken_from(fastest / step + np.where(infected, per_head, 0))
            try:
                move = solver.inverse(matrix, 1e-7)(per_head)
                if _is_modest(x, move * units, infected, signed, sizes):
                    break
            except Singular:
                pass
            step, growth = step / 4, 2.0
            if step < 1e-12:
                return None
        grown = np.maximum(x * np.exp(np.clip(move, -8, 3)), _GONE * sizes)
        moved = x + move * units
        x = np.where(infected, grown, np.where(signed, moved, np.maximum(moved, 0)))
        x = _on_level(field.totals, goal, x)
        step, growth = min(growth * step, _LONGEST), min(1.5 * growth, 16.0)
    return None


def _is_modest(x: Array, change: Array, infected: Any, signed: Any, sizes: Array) -> bool:
    slack = _SLIGHT * sizes
    is_wild = np.where(infected, abs(change) > 2 * x + slack, ~signed & (x + change < -slack))
    return not is_wild.any()


def _pull_to_level(field: PatchField, units: Array, rate: float) -> Matrix:
    """It turns the zero eigenvalue of each conserved total into `rate`, and alters no other."""
    weights = field.totals @ sparse.diags_array(units)
    weights = sparse.diags_array(rate / abs(weights).sum(axis=1)) @ weights
    signs, is_wide = field.totals.sign(), np.diff(field.totals.indptr) > _WIDE
    near = (signs[~is_wide].T @ weights[~is_wide]).tocsr()
    return Matrix(near, signs[is_wide].toarray().T, weights[is_wide].toarray(), field.patches)


def _on_level(totals: Any, goal: Array, x: Array) -> Array:
    """The totals drift by the steps in logarithms, and by rounding in the longest steps."""
    if not len(goal):
        return x
    spread = totals @ sparse.diags_array(abs(x) + 1e-300)
    return x - spread.T @ np.atleast_1d(spsolve((spread @ totals.T).tocsc(), totals @ x - goal))
