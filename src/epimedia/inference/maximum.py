"""The maximum of the likelihood."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epimedia.engine.solve import Array
from epimedia.errors import ComputationError, InputError
from epimedia.inference.climbing import Summits, climb
from epimedia.inference.drift import Drift
from epimedia.inference.evidence import Evidence
from epimedia.inference.likelihood import Likelihood, quantities_of
from epimedia.inference.predictor import Conduct
from epimedia.inference.profiles import FALL
from epimedia.inference.reduction import reduced
from epimedia.inference.search import search, thorough
from epimedia.inference.space import Space, chosen, space_of
from epimedia.model.faults import reported
from epimedia.model.model import source_of


@dataclass(frozen=True, eq=False)
class Maximum:
    point: Array
    height: float
    is_settled: bool
    rivals: Array  # other summits that the data do not rule out


class Problem:
    """Evidence, and what is estimated from it: only what can change the likelihood."""

    def __init__(
        self, evidence: Evidence, estimate: Sequence[str] | None, conduct: Conduct
    ) -> None:
        self.evidence = evidence
        self.model = evidence.model
        self.conduct = conduct
        self.notes = list[str]()
        self.tracks = {name: track.known for name, track in evidence.tracks.items()}
        names = chosen(self.model, estimate, self.notes)
        with reported(source_of(self.model)):
            cut = self._cut = reduced(self.model, quantities_of(self.model, self.tracks), names)
            if idle := [name for name in names if not cut.uses(name)]:
                self.notes.append(
                    f"with no effect on these observations, and not estimated: {', '.join(idle)}"
                )
            self.space: Space = space_of(self.model, [name for name in names if name not in idle])
            self.likelihood = Likelihood(self.model, self.space, self.tracks, conduct)

    def uses(self, name: str) -> bool:
        return reduced(
            self.model, quantities_of(self.model, self.tracks), [*self.space.names, name]
        ).uses(name)

    def is_like(self, other: "Problem") -> bool:
        """Whether the two have one likelihood, as far as their formulas show."""
        same_start = self.model.states == other.model.states and not self.model.patches
        return same_start and self._cut == other._cut and self.space.names == other.space.names

    def with_drift(self, drift: Drift) -> "Problem":
        """Its points then have the past steps of the drift after the parameters."""
        twin = copy.copy(self)
        twin.conduct = replace(self.conduct, drift=drift)
        twin.likelihood = Likelihood(self.model, self.space, self.tracks, twin.conduct)
        return twin

    def check_estimable(self) -> None:
        if not len(self.space):
            why = "".join(f"; {note}" for note in self.notes)
            raise InputError(
                f"there is nothing to estimate{why}\nName parameters with --estimate, or mark "
                "them with estimate = true."
            )

    def maximum(
        self, random: np.random.Generator, known: Sequence[Mapping[str, float]] = ()
    ) -> Maximum:
        """`known` are values that may be good."""
        starts = np.array([self.space.point(x) for x in (None, *known)])
        size = len(self.space)
        if not size:
            return self.polished(Summits(starts, self.likelihood.height(starts), [True]))
        return self.polished(search(self.likelihood, starts, size, thorough(size), random))

    def polished(self, summits: Summits) -> Maximum:
        """The summits come best first."""
        self.check_reached(summits)
        precise, best = self.likelihood.precise(), summits.points[:1]
        top = (
            climb(precise, best, 200, 1e-9)
            if best.size
            else Summits(best, precise.height(best), [True])
        )
        if not np.isfinite(top.heights[0]):
            top = summits
        is_settled = top.is_settled[0] or climb(precise, top.points[:1], 10, 1e-4).is_settled[0]
        rivals = summits.points[1:][summits.heights[1:] > top.heights[0] - FALL]
        return Maximum(top.points[0], float(top.heights[0]), bool(is_settled), rivals)

    def check_reached(self, summits: Summits) -> None:
        if not np.isfinite(summits.heights[0]):
            why = self.likelihood.predictor.why_failed(self.space.point())
            raise ComputationError(
                "the likelihood is 0 at every value that was tried\n"
                + (
                    f"At the model's own values, {why}."
                    if why
                    else "Check that each sd and dispersion is above 0."
                )
            )
