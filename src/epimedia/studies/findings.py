"""Everything that `analyze` finds out about a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from epimedia.dynamics.equilibria import Equilibrium, find_equilibria
from epimedia.dynamics.family import Family
from epimedia.dynamics.orbits.orbit import Orbit
from epimedia.dynamics.progress import working_on
from epimedia.dynamics.reproduction.infections import Infections
from epimedia.dynamics.reproduction.next_generation import ReproductionNumber, reproduction_number
from epimedia.model.grammar import parse
from epimedia.model.model import Model, document_of
from epimedia.studies.course import Course
from epimedia.studies.horizon import natural_horizon
from epimedia.studies.long_run import GlobalBehaviour, long_run
from epimedia.studies.outbreak import Outbreak, follow, measure

COUNTERFACTUAL = "no_media"
MEASURES = ("peak", "peak_time", "waves", "total_infections", "endemic_level")


@dataclass(frozen=True)
class MediaEffect:
    """The model against its `no_media` scenario, which is applied last."""

    with_media: Outbreak
    no_media: Outbreak

    @property
    def change(self) -> dict[str, float | None]:
        """Each measure with media, less the same without."""
        pairs = {
            name: (getattr(self.with_media, name), getattr(self.no_media, name))
            for name in MEASURES
        }
        return {name: None if None in pair else pair[0] - pair[1] for name, pair in pairs.items()}


@dataclass(frozen=True, eq=False)
class Findings:
    model: Model
    r0: ReproductionNumber
    equilibria: tuple[Equilibrium, ...]
    equilibria_proved_complete: bool
    equilibria_method: str | None  # "elimination", "search", or None if they were not sought
    conserved: Mapping[str, float]
    orbits: tuple[Orbit, ...]
    orbits_searched: bool
    global_behaviour: GlobalBehaviour
    until: float
    measured: tuple[str, ...]  # the infected states whose sum the outbreak describes
    outbreak: Outbreak | None  # None if the model names no infected states
    media_effect: MediaEffect | None  # None without those, or without a no_media scenario
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _courses: tuple[Course, ...] = field(repr=False)  # the model's, then the counterfactual's
    _family: Family | None = field(repr=False)

    @classmethod
    def _of(cls, model: Model, until: float | None, seed: int) -> Self:
        models = [model]
        if COUNTERFACTUAL in model.scenarios:
            models.append(model.with_scenario(COUNTERFACTUAL))
        infections = [Infections(each) for each in models]
        working_on("finding R0")
        r0 = reproduction_number(model, infections[0])
        working_on("finding the equilibria")
        equilibria = [find_equilibria(each, r0.disease_free, seed) for each in models]
        working_on("following the outbreak")
        until = until or model.until or max(map(natural_horizon, models))
        courses = tuple(follow(*pair, until) for pair in zip(models, infections, strict=True))
        hosts = tuple(map(str, infections[0].hosts))
        runs = zip(models, courses, equilibria, strict=True) if hosts else ()
        outbreaks = [measure(each, hosts, course, found, until) for each, course, found in runs]

        warnings = list(courses[0].warnings)
        warnings += [
            f"without media, {w}" for c in courses[1:] for w in c.warnings if w not in warnings
        ]
        for prefix, course in zip(("", "without media, "), courses, strict=False):
            warnings += [prefix + course.failure.message] if course.failure else []
        warnings += _overruled(model)
        own = equilibria[0]
        late = long_run(model, infections[0], own, r0.value, seed)
        if own.method is None and late.behaviour.reason is None:
            own = replace(own, found=late.constant, method="search")
        return cls(
            model=model,
            r0=r0,
            equilibria=own.found,
            equilibria_proved_complete=own.method == "elimination",
            equilibria_method=own.method,
            conserved=own.conserved,
            orbits=late.orbits,
            orbits_searched=late.behaviour.reason is None,
            global_behaviour=late.behaviour,
            until=until,
            measured=hosts,
            outbreak=outbreaks[0] if outbreaks else None,
            media_effect=MediaEffect(*outbreaks) if len(outbreaks) == 2 else None,
            notes=(*r0.notes, *own.notes, *late.notes),
            warnings=tuple(warnings),
            _courses=courses,
            _family=late.family,
        )


def _overruled(model: Model) -> list[str]:
    document = document_of(model)
    return [
        f"event '{name}' sets '{target}', and so may undo the {COUNTERFACTUAL} scenario"
        for name, event in document.events.items()
        for target, value in event.set.items()
        if target in document.parameters and target in document.scenarios.get(COUNTERFACTUAL, ())
        if target not in dict(parse(value).mentions)
    ]
