"""`analyze` and its result."""

from typing import TYPE_CHECKING, Any

from epimedia.engine.request import check_seed, positive
from epimedia.errors import InputError
from epimedia.formats.catalogue import ModelLike, load
from epimedia.model.faults import reported
from epimedia.model.model import source_of
from epimedia.report.data import findings_data
from epimedia.report.summary import summary
from epimedia.studies.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Analysis(Findings):
    """R0, equilibria, orbits and the effect of media. Printed, it is the command's summary."""

    def to_dict(self) -> dict[str, Any]:
        """What `epimedia analyze --json` prints."""
        return findings_data(self)

    def plot(self) -> "Figure":
        """The time course, with and without media."""
        from epimedia.report.figures.courses import media_figure

        return media_figure(self.model, self.measured, self._courses, self.until)

    def plot_phase_plane(self, x: str | None = None, y: str | None = None) -> "Figure":
        """Two states, with their nullclines, the run, the equilibria and the cycles."""
        from epimedia.report.figures.phase_plane import phase_plane_figure

        if self.model.patches:
            raise InputError("a model of many patches has no phase plane")
        return phase_plane_figure(self, x, y)

    def __repr__(self) -> str:
        return summary(self)


def analyze(model: ModelLike, *, until: float | None = None, seed: int = 0) -> Analysis:
    """Find R0, every equilibrium, periodic orbits and the effect of media.

    Args:
        model: A Model, the name of a built-in one, or a path.
        until: The horizon of the time course. By default the model's own, or else one that shows
            the outbreak play out.
        seed: Scatters the starts of the searches for equilibria and orbits.
    """
    check_seed(seed)
    model, until = load(model), None if until is None else positive("until", until)
    # Exact arithmetic can meet a division by zero that floating point passed as a limit.
    with reported(source_of(model)):
        return Analysis._of(model, until, seed)
