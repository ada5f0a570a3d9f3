"""Critical eigenvectors and normal-form coefficients (Kuznetsov's projection method).

Conserved totals and sliding surfaces are constraints, so the eigenproblem is A v = λ M v, where
M is 1 for each rate and 0 for each constraint. Vectors are in units of `Rest.unit`.
"""

from dataclasses import dataclass

import numpy as np

from epimedia.dynamics.branches.sheet import Rest
from epimedia.engine.solve import Array

_DEGENERATE = 1e-9  # of the terms that make up l1


def null_vectors(matrix: Array) -> tuple[Array, Array]:
    """v and w of length 1, with matrix @ v and w @ matrix nearest to 0."""
    sizes = abs(matrix).max(axis=1)
    # A row that is 0 but for rounding must not be blown up.
    sizes = np.maximum(sizes, 1e-4 * np.median(sizes)) if len(sizes) > 1 and sizes.any() else 1.0
    left, _, right = np.linalg.svd(matrix / np.reshape(np.where(sizes, sizes, 1), (-1, 1)))
    w = left[:, -1].conj() / np.where(sizes, sizes, 1)
    return right[-1].conj(), w / np.linalg.norm(w)


def eigenvectors(rest: Rest, eigenvalue: complex) -> tuple[Array, Array]:
    shift = eigenvalue if eigenvalue.imag else eigenvalue.real
    return null_vectors(rest.matrix - shift * np.diag(rest.sheet.is_rate))


def second_derivative(rest: Rest, a: np.ndarray, b: np.ndarray) -> Array:
    bend = rest.sheet.bends.second(rest.inputs, rest.unit * a)[:, : rest.sheet.size]
    return rest.weight * (bend @ (rest.unit * b))


@dataclass(frozen=True)
class Hopf:
    omega: float
    l1: float
    criticality: str
    shape: Array  # the complex eigenvector, over all states and in their own units


def hopf_at(rest: Rest, omega: float) -> Hopf:
    """l1 = Re(G21)/2 with a unit eigenvector, as in MatCont. It is negative for a stable cycle."""
    sheet, mass = rest.sheet, np.diag(rest.sheet.is_rate)
    q, p = eigenvectors(rest, 1j * omega)
    q = q / np.linalg.norm((rest.unit * q)[: len(sheet.free)])
    p = p / (p @ mass @ q)
    shape = np.zeros(len(rest.state), complex)
    shape[sheet.free] = (rest.unit * q)[: len(sheet.free)]
    try:
        shift = np.linalg.solve(rest.matrix, second_derivative(rest, q, q.conj()))
        harmonic = np.linalg.solve(2j * omega * mass - rest.matrix, second_derivative(rest, q, q))
    except np.linalg.LinAlgError:
        return Hopf(omega, np.nan, "degenerate", shape)
    a, b = (rest.unit * q).real, (rest.unit * q).imag
    aaa, abb, aab, bbb = (
        sheet.bends.third(rest.inputs, *along)
        for along in ((a, a, a), (a, b, b), (a, a, b), (b, b, b))
    )
    terms = p * [
        rest.weight * (aaa + abb + 1j * (aab + bbb)),
        -2 * second_derivative(rest, q, shift),
        second_derivative(rest, q.conj(), harmonic),
    ]
    l1 = float(terms.sum().real / 2)
    if not abs(l1) > _DEGENERATE * abs(terms).sum():
        return Hopf(omega, 0.0 if np.isfinite(l1) else l1, "degenerate", shape)
    return Hopf(omega, l1, "supercritical" if l1 < 0 else "subcritical", shape)
