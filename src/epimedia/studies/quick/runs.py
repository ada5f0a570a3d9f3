"""The runs with and without media."""

from epimedia.dynamics.reproduction.infections import Infections
from epimedia.model.expansion import expanded
from epimedia.model.model import Model, system_of, typical_patch
from epimedia.model.system import System
from epimedia.studies.course import Course, Peak
from epimedia.studies.findings import COUNTERFACTUAL, is_written_out
from epimedia.studies.horizon import natural_horizon
from epimedia.studies.patch_findings import PatchCourse, PatchStudy

AnyCourse = Course | PatchCourse

_INFECTIONS: dict[tuple[System, tuple[str, ...]], Infections] = {}


def sides_of(model: Model) -> list[Model]:
    """The model, and then the same without media if it has that scenario."""
    has_counterfactual = COUNTERFACTUAL in model.scenarios
    return [model, model.with_scenario(COUNTERFACTUAL)] if has_counterfactual else [model]


def default_horizon(model: Model) -> float:
    """The one that `analyze` takes for a model that names none."""
    in_one_place = expanded if model.patches and is_written_out(model) else typical_patch
    return max(natural_horizon(in_one_place(side)) for side in sides_of(model))


def course_of(model: Model, until: float) -> AnyCourse:
    """With patches, of the totals over them."""
    return PatchCourse(model, PatchStudy(model), until) if model.patches else Course(model, until)


def infections_of(model: Model) -> Infections:
    """As at the first values that these equations were met with, since they cost several runs.

    That will do for a chart. R0 must find its own: values can decide what a term counts as.
    """
    if (key := (system_of(model), model.infected)) not in _INFECTIONS:
        _INFECTIONS[key] = Infections(typical_patch(model))
    return _INFECTIONS[key]


def hosts_of(model: Model) -> tuple[str, ...]:
    """The infected states whose sum is the outbreak."""
    return tuple(map(str, infections_of(model).hosts))


def peak_of(course: AnyCourse, hosts: tuple[str, ...]) -> Peak | None:
    """None if the run failed before the horizon."""
    if course.failure:
        return None
    return Peak(*course.peak) if isinstance(course, PatchCourse) else course.peak(hosts)
