"""The time course and the phase plane."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from epimedia.engine.request import positive
from epimedia.errors import InputError
from epimedia.model.grammar import parse
from epimedia.model.model import Model, document_of, typical_patch
from epimedia.report.explorer.choice import Choice, Subject
from epimedia.report.explorer.jobs import Panel
from epimedia.report.explorer.markup import fragment
from epimedia.report.explorer.run_charts import course_chart, plane_chart
from epimedia.report.explorer.sliders import MOST_PATCHES
from epimedia.report.parts import sentence
from epimedia.report.text import sum_of
from epimedia.studies.nullclines import plane_states
from epimedia.studies.quick.runs import (
    AnyCourse,
    course_of,
    default_horizon,
    hosts_of,
    peak_of,
    sides_of,
)

# Nullclines take a solve for the other states at every point of a grid.
_FEW_STATES, _MOST_STATES = 3, 12


def panels(subject: Subject, choice: Choice) -> Iterator[Panel]:
    model = choice.applied_to(subject.model)
    yield Panel("values", "", _values(model))
    until, hosts = _horizon(subject, choice, model), hosts_of(model)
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
    yield from _planes(model, courses[0], choice, totals)


def _planes(model: Model, course: AnyCourse, choice: Choice, notes: list[str]) -> Iterator[Panel]:
    x, y = plane_states(typical_patch(model), *(choice.plane or (None, None)))
    notes = ["The run is drawn as far as it got."] * bool(course.failure) + notes
    has_nullclines = not model.patches and len(model.states) <= _MOST_STATES
    is_slow = has_nullclines and len(model.states) > _FEW_STATES
    for is_final in (False, True) if is_slow else (True,):
        with_nullclines = has_nullclines and is_final
        chart, remarks = plane_chart(model, course, (x, y), choice.logarithmic, with_nullclines)
        remarks = remarks if is_final else ["Nullclines follow once the sliders rest."]
        html = fragment("plane", chart=chart, notes=remarks + notes)
        yield Panel("plane", html, {"shown": [x, y]}, is_final)


def _horizon(subject: Subject, choice: Choice, model: Model) -> float:
    """One that comes from a run is that of the opening values, so it holds still in a drag."""
    if choice.until is not None or model.until is not None:
        return positive("the horizon", model.until if choice.until is None else choice.until)
    try:
        return _opening_horizon(subject, choice.scenario)
    except InputError:
        return default_horizon(model)


@cache
def _opening_horizon(subject: Subject, scenario: str | None) -> float:
    opening = Choice(scenario=scenario, values=subject.opening.values)
    return default_horizon(opening.applied_to(subject.model))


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
