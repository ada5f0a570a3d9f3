"""The spectral radius of a sparse next-generation matrix."""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from epimedia.dynamics.patches.matrix import DENSE, Matrix, Singular, Solver
from epimedia.dynamics.reproduction.disease_free import NEVER_ENDS, NoR0


@np.errstate(all="ignore")
def spectral_radius(F: Matrix, V: Matrix, solver: Solver) -> float:
    ones = np.ones(len(F))
    try:
        stays = solver.inverse(V, 1e-13)
        # The times spent in each state are positive only if every case comes to an end.
        if not 0 < (times := stays(ones)).min() <= times.max() < 1e12 * times.min():
            raise NoR0(NEVER_ENDS)
        entered = np.flatnonzero(F.sizes(ones))
        if len(F) <= DENSE or len(entered) < 3:
            columns = [F @ stays(1.0 * (np.arange(len(F)) == j)) for j in entered]
            K = np.reshape(columns, (len(entered), len(F)))[:, entered]
            return float(abs(np.linalg.eigvals(K)).max(initial=0))
        K = LinearOperator((len(F),) * 2, lambda x: F @ stays(x), dtype=float)
        return float(eigs(K, 1, which="LR", v0=ones, ncv=40, tol=1e-12, maxiter=200)[0][0].real)
    except Singular:
        raise NoR0(NEVER_ENDS) from None
    except ArpackError:
        raise NoR0(
            "the largest eigenvalue of the next-generation matrix did not converge"
        ) from None
