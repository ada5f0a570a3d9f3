"""Floquet multipliers, from the Jacobians of an orbit's segments."""

from functools import reduce
from itertools import pairwise

import numpy as np

from epimedia.engine.solve import Array

_PLAIN = 1e5  # the largest product whose small eigenvalues survive rounding
_SWEEPS = 4


def without_flow(blocks: Array, velocities: Array) -> tuple[Array, float, Array]:
    """The blocks across the flow, the multiplier along it, and each node's frame.

    That multiplier would be 1 but for errors. Splitting each block keeps any other that is near 1
    apart from it (Fairgrieve and Jepson).
    """
    frames, _ = np.linalg.qr(velocities[..., None], mode="complete")
    turned = np.roll(frames, -1, axis=0).swapaxes(1, 2) @ blocks @ frames
    return turned[:, 1:, 1:], float(np.prod(turned[:, 0, 0])), frames


def multipliers(blocks: Array) -> Array:
    """The eigenvalues of the product of `blocks`, first to last, by falling modulus."""
    if not blocks.size or not np.isfinite(blocks).all():
        return np.full(blocks.shape[-1], np.nan, complex)
    product = reduce(lambda so_far, block: block @ so_far, blocks)
    values = np.linalg.eigvals(product) if abs(product).max() < _PLAIN else _graded(blocks)
    return by_modulus(values.astype(complex))


def by_modulus(values: Array) -> Array:
    return values[np.lexsort((-values.imag, -abs(values)))]


def _graded(blocks: Array) -> Array:
    """Orthogonal iteration splits the product into diagonal blocks of like-sized eigenvalues."""
    frame = np.eye(blocks.shape[-1])
    for _ in range(_SWEEPS):
        first, factors = frame, []
        for block in blocks:
            frame, factor = np.linalg.qr(block @ frame)
            factors.append(factor)
    turn, found = first.T @ frame, []
    cuts = [k for k in range(1, len(turn)) if abs(turn[k:, :k]).max() < 1e-12]
    for low, high in pairwise([0, *cuts, len(turn)]):
        product, exponent = _product(np.array(factors)[:, low:high, low:high])
        values = np.linalg.eigvals(turn[low:high, low:high] @ product)
        found.append(values * np.exp(exponent) if exponent < 700 else np.full(len(values), np.inf))
    return np.concatenate(found)


def _product(blocks: Array) -> tuple[Array, float]:
    """As a matrix of size 1, and the logarithm of the factor that it lacks."""
    product, exponent = np.eye(blocks.shape[-1]), 0.0
    for block in blocks:
        product = block @ product
        size = abs(product).max() or 1.0
        product, exponent = product / size, exponent + np.log(size)
    return product, exponent


def log_spectral_radius(blocks: Array) -> float:
    if not np.isfinite(blocks).all():
        return np.inf
    product, exponent = _product(blocks)
    return float(exponent + np.log(abs(np.linalg.eigvals(product)).max()))


def eigenfunction(blocks: Array, multiplier: float) -> Array:
    """At each node, the perturbation that a turn multiplies by 1 or -1."""
    count, size = blocks.shape[:2]
    cyclic, k = np.zeros((count, size, count, size)), np.arange(count)
    cyclic[k, :, k] = blocks
    cyclic[k, :, (k + 1) % count] -= np.where(k == count - 1, multiplier, 1)[
        :, None, None
    ] * np.eye(size)
    return np.linalg.svd(cyclic.reshape(count * size, -1))[2][-1].reshape(count, size)
