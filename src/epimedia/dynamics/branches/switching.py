"""Stepping from one branch of equilibria onto another that meets it."""

from collections.abc import Iterator

import numpy as np

from epimedia.dynamics.branches.along import Equilibria
from epimedia.dynamics.branches.atlas import Atlas, Seed
from epimedia.dynamics.branches.normal_forms import null_vectors
from epimedia.dynamics.branches.sheet import Rest
from epimedia.dynamics.continuation.curve import Station, any_heading, corrected
from epimedia.dynamics.continuation.line import Line

_SMALL = (1e-6, 1e-4, 1e-2)  # of the invaders' typical size


def invasion(atlas: Atlas, line: Line, rest: Rest) -> tuple[list[Station[Rest]], str | None]:
    """The branch on which absent states appear, and its direction.

    It is forward if it lies on the side where they can invade the branch that lacks them.
    """
    for size in _SMALL:
        starts = [start for sign in (1, -1) if (start := invaded(atlas, line, rest, sign * size))]
        if starts and (growth := _growth_beside(line, rest, starts[0].u[-1])):
            return starts, "forward" if growth > 0 else "backward"
    return starts, None


def invaded(atlas: Atlas, line: Line, rest: Rest, size: float) -> Station[Rest] | None:
    sheet, typical = rest.sheet, atlas.typical[rest.sheet.zero]
    shape, _ = null_vectors(rest.across * typical / typical[:, None])
    lead = abs(shape).argmax()
    state = rest.state.copy()
    state[sheet.zero] = size * typical * np.where(abs(shape) > 1e-11, shape / shape[lead], 0)
    if ((state < 0) & ~atlas.family.is_signed)[sheet.zero].any():
        return None
    for target in atlas.sheets_of(Seed(state, rest.parameters, bool(sheet.piece.weights))):
        u = np.append(target.coordinates(state), rest.parameters[line.axis])
        held = 1.0 * (np.arange(len(u)) == target.face.free.index(sheet.face.zero[lead]))
        start = corrected(Equilibria(target, line), u, held, rough=True)
        if start and start.local.is_feasible and any_heading(start.curve, start.u) is not None:
            return start
    return None


def _growth_beside(line: Line, rest: Rest, value: float) -> float:
    u = np.append(rest.z, value)
    beside = corrected(Equilibria(rest.sheet, line), u, np.eye(len(u))[-1], rough=True)
    if beside is None:
        return 0.0
    growth, at_point = beside.local.spectra[1].real, rest.spectra[1].real
    k = abs(at_point).argmin()
    return growth[k] if abs(growth[k]) > 10 * abs(at_point[k]) + 1e-11 * abs(growth).max() else 0.0


def crossing_branch(atlas: Atlas, point: Station[Rest]) -> Iterator[Seed]:
    """From a branch point within a face, along the null vector normal to the known branch."""
    scale = point.scale
    matrix = np.vstack([point.local.jacobian * scale, point.direction])
    matrix[-1] *= abs(matrix[:-1]).max() or 1
    heading = scale * null_vectors(matrix)[0]
    for distance in (0.03, -0.03):
        if start := corrected(point.curve, point.u + distance * heading, heading, rough=True):
            yield atlas.snapped(start.local, 1e-12)


def beyond_switch(atlas: Atlas, line: Line, rest: Rest) -> Iterator[Station[Rest]]:
    """The branches of other pieces that end at the same place."""
    for piece in (piece for piece in atlas.pieces if piece != rest.sheet.piece):
        curve = Equilibria(atlas.sheet_on(piece, Seed(rest.state, rest.parameters)), line)
        u = np.append(curve.sheet.coordinates(rest.state), rest.parameters[line.axis])
        edge = corrected(curve, u, np.eye(len(u))[-1], rough=True)
        if edge is None or not np.allclose(edge.local.state, rest.state, rtol=1e-6, atol=0):
            continue
        for distance in (1e-3, -1e-3):
            start = corrected(curve, edge.u + distance * edge.tangent, edge.tangent)
            if start and start.local.is_feasible:
                yield start
