"""The folds, branch points and Hopf points within one step of a branch of equilibria.

A Hopf point is found where the real part of an eigenvalue changes sign, so a neutral saddle is
never taken for one. A zero eigenvalue is found by the determinant, which stays smooth where two
eigenvalues meet.
"""

from dataclasses import dataclass, replace

import numpy as np

from epimedia.dynamics.branches.normal_forms import Hopf, hopf_at
from epimedia.dynamics.branches.sheet import Rest
from epimedia.dynamics.continuation.curve import Station, length
from epimedia.dynamics.continuation.step import Step, Zero
from epimedia.engine.solve import Array

_REAL = 1e-7  # an imaginary part, against the fastest rate


@dataclass(frozen=True, eq=False)
class Found:
    type: str
    rest: Rest
    hopf: Hopf | None = None
    is_across: bool = False  # a state that is absent starts or ceases to grow
    direction: str | None = None
    at_switch: bool = False


def crossings_in(step: Step[Rest]) -> list[tuple[Station[Rest], Found]]:
    """In order along the step."""
    usual = max(end.local.determinant[1] for end in (step.start, step.end))

    def determinant(rest: Rest) -> Array:
        sign, size = rest.determinant
        return np.array([sign * np.exp(size - usual)])

    singular = step.zeros(determinant)
    pairs = [
        (x.station, Found("branch-point" if x.is_crossing else "fold", x.station.local))
        for x in singular
    ]
    for zero in step.zeros(lambda rest: rest.growth):
        if found := _classified(zero, bool(singular)):
            pairs.append((zero.station, found))
    scale = step.start.scale
    return sorted(pairs, key=lambda pair: length((pair[0].u - step.start.u) / scale))


def _classified(zero: Zero[Rest], is_singular: bool) -> Found | None:
    rest = zero.station.local
    within, across = rest.spectra
    value = np.append(within, across)[zero.index]
    is_real = abs(value.imag) <= _REAL * (100 if is_singular else 1) * rest.fastest
    if zero.index >= len(within):
        return Found("branch-point", rest, is_across=True) if is_real else None
    if is_real:
        # With a symmetry, two eigenvalues pass 0 together and leave the determinant's sign alone.
        return None if is_singular else Found("branch-point", rest)
    return Found("hopf", rest, _hopf(zero, value.imag)) if value.imag > 0 else None


def _hopf(zero: Zero[Rest], omega: float) -> Hopf:
    """If l1 vanishes along with the real part, what is computed of it is only rounding."""
    hopf, ends = hopf_at(zero.station.local, omega), (zero.around.start, zero.around.end)
    beside = max(abs(hopf_at(end.local, omega).l1) for end in ends)
    return replace(hopf, l1=0.0, criticality="degenerate") if abs(hopf.l1) < 1e-8 * beside else hopf
