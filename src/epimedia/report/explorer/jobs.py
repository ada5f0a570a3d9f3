"""What each worker does with a choice. A job gives its panels one by one, as they are ready."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from epimedia.engine.request import positive
from epimedia.errors import InputError
from epimedia.model.grammar import parse
from epimedia.model.model import Model, document_of, typical_patch
from epimedia.report import summary
from epimedia.report.diagram_summary import reach
from epimedia.report.explorer.choice import Choice
from epimedia.report.explorer.diagram import diagram_chart, points_in_words
from epimedia.report.explorer.markup import fragment
from epimedia.report.explorer.runs import course_chart, plane_chart
from epimedia.report.explorer.sliders import MOST_PATCHES
from epimedia.report.figures.phase_plane import plane_states
from epimedia.report.parts import sentence, state_in_words, summed
from epimedia.report.text import sum_of
from epimedia.studies.bifurcations import Bifurcations, patches_written_out
from epimedia.studies.quick.runs import course_of, default_horizon, hosts_of, peak_of, sides_of
from epimedia.studies.quick.steady import Steadies

_MOST_LISTED = 12


@dataclass(frozen=True)
class Panel:
    name: str
    html: str
    data: Any = None  # for the page's script
    is_final: bool = True


@dataclass(frozen=True)
class Subject:
    model: Model
    opening: Choice
    _horizons: dict[str | None, float] = field(default_factory=dict)

    def horizon(self, choice: Choice, model: Model) -> float:
        """One that is found from a run is found once, so that the axis holds still in a drag."""
        if choice.until is not None:
            return positive("the horizon", choice.until)
        if model.until is None and choice.scenario not in self._horizons:
            try:
                first = Choice(scenario=choice.scenario, values=self.opening.values)
                self._horizons[choice.scenario] = default_horizon(first.applied_to(self.model))
            except InputError:
                self._horizons[choice.scenario] = default_horizon(model)
        return model.until or self._horizons[choice.scenario]


def runs(subject: Subject, choice: Choice) -> Iterator[Panel]:
    model = choice.applied_to(subject.model)
    yield Panel("values", "", _values(model))
    until, hosts = subject.horizon(choice, model), hosts_of(model)
    courses = [course_of(side, until) for side in sides_of(model)]
    names = (choice.shown,) if choice.shown else hosts or tuple(document_of(model).states)[:1]
    failures = [
        sentence(f"the run{side} failed: {course.failure.message}")
        for side, course in zip(("", " without media"), courses, strict=False)
        if course.failure
    ]
    totals = [f"These are totals over {len(model.patches):,} patches."] * bool(model.patches)
    html = fragment(
        "course",
        chart=course_chart(model, courses, names, until, choice.logarithmic),
        until=until,
        peaks=[peak_of(course, hosts) for course in courses if hosts],
        infected=sum_of(hosts),
        failures=failures,
        notes=[*totals, *map(sentence, courses[0].warnings)],
    )
    yield Panel("course", html, {"until": until})
    x, y = plane_states(typical_patch(model), *(choice.plane or (None, None)))
    chart, remarks = plane_chart(model, courses[0], (x, y), choice.logarithmic)
    remarks += ["The run is drawn as far as it got."] * bool(courses[0].failure)
    yield Panel("plane", fragment("plane", chart=chart, notes=remarks + totals), {"shown": [x, y]})


def steadies(subject: Subject, choice: Choice) -> Iterator[Panel]:
    model = choice.applied_to(subject.model)
    found = Steadies(model)
    yield Panel("r0", fragment("r0", r0=found.r0))
    equilibria, heading = found.equilibria, f"Not sought. {summary.why_no_equilibria(model)}"
    if equilibria.method:
        words = summary.equilibria_in_words(equilibria.found, equilibria.method == "elimination")
        heading = sentence(words.removeprefix("Equilibria: "))
    rows = [
        (
            each,
            summary.stability_in_words(each, model.time_unit),
            state_in_words(model, each.state),
            sentence(summary.continuum_in_words(each.continuum)) if each.continuum else "",
        )
        for each in equilibria.found[:_MOST_LISTED]
    ]
    more = len(equilibria.found) - len(rows)
    notes = [*[f"And {more} more."] * bool(more), *equilibria.notes, *found.r0.notes]
    dots = [
        {"state": summed(model, each.state), "stable": each.stable}
        for each in equilibria.found
        if not each.continuum
    ]
    yield Panel("equilibria", fragment("equilibria", heading=heading, rows=rows, notes=notes), dots)


def diagram(subject: Subject, choice: Choice) -> Iterator[Panel]:
    """First the equilibria alone, since cycles take far longer."""
    if choice.vary is None:
        raise InputError("the model has no parameter to vary")
    model, (name, low, high) = choice.applied_to(subject.model), choice.vary
    if not 1e-7 * max(abs(low), abs(high)) < high - low < 1e100:
        raise InputError(f"the range of '{name}' is too narrow or too wide for a diagram")
    ranges = {name: (low, high)}
    model = patches_written_out(model, ranges) if model.patches else model
    for cycles in (False, True):
        try:
            found = Bifurcations._of(model, ranges, cycles, seed=0)
        except InputError:
            if cycles:
                raise
            continue  # a seasonal model has only cycles
        notes = [*found.notes, reach(found), *map(sentence, found.warnings)]
        chart, points = diagram_chart(found, choice.shown), points_in_words(found)
        html = fragment("diagram", chart=chart, points=points, notes=notes, is_final=cycles)
        yield Panel("diagram", html, {"vary": name}, is_final=cycles)


def _values(model: Model) -> dict[str, Any]:
    """For the sliders that follow a scenario or other parameters."""
    typed = {name: entry.value for name, entry in document_of(model).parameters.items()}
    return {
        "values": {
            n: x
            for n, x in model.parameters.items()
            if n in typed or len(model.patches) <= MOST_PATCHES
        },
        "formulas": {n: x for n, x in typed.items() if isinstance(x, str) and parse(x).mentions},
    }


Job = Callable[[Subject, Choice], Iterator[Panel]]

# Each job, and its panels in the order that it gives them.
JOBS: dict[str, tuple[Job, tuple[str, ...]]] = {
    "runs": (runs, ("values", "course", "plane")),
    "steadies": (steadies, ("r0", "equilibria")),
    "diagram": (diagram, ("diagram",)),
}
