"""Small dense complex systems, by Gaussian elimination with partial pivoting.

LAPACK would tie the cached kernel to SciPy's build, and costs more per call at these sizes.
"""

from epimedia.engine.kernel.memory import kernel
from epimedia.engine.records import Complexes, Integers


@kernel
def factor(a: Complexes, n: int, pivots: Integers) -> None:
    """Overwrite the n by n matrix `a` with its LU factors, the diagonal inverted."""
    for k in range(n):
        best, largest = k, 0.0
        for i in range(k, n):
            size = abs(a[i * n + k].real) + abs(a[i * n + k].imag)
            if size > largest:
                best, largest = i, size
        pivots[k] = best
        if best != k:
            for j in range(k, n):
                a[k * n + j], a[best * n + j] = a[best * n + j], a[k * n + j]
        unit = a[k * n + k] * (1.0 / largest)
        inverse = unit.conjugate() * (1.0 / (largest * (unit.real**2 + unit.imag**2)))
        a[k * n + k] = inverse
        for i in range(k + 1, n):
            if a[i * n + k] != 0:
                multiple = a[i * n + k] * inverse
                a[i * n + k] = multiple
                for j in range(k + 1, n):
                    a[i * n + j] -= multiple * a[k * n + j]


@kernel
def solve(a: Complexes, n: int, pivots: Integers, x: Complexes) -> None:
    """Overwrite the right-hand side `x` with the solution. A singular matrix gives NaN."""
    for k in range(n):
        x[k], x[pivots[k]] = x[pivots[k]], x[k]
        for i in range(k + 1, n):
            x[i] -= a[i * n + k] * x[k]
    for k in range(n - 1, -1, -1):
        total = x[k]
        for j in range(k + 1, n):
            total -= a[k * n + j] * x[j]
        x[k] = total * a[k * n + k]
