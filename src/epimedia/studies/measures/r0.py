"""R0 at many values: all at once where that is safe, and else as `analyze` finds it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from sympy import S

from epimedia.dynamics.batch.cases import Varied, count_of
from epimedia.dynamics.batch.invasion import Invasions
from epimedia.dynamics.family_builder import family_of
from epimedia.dynamics.forcing import Forcing
from epimedia.dynamics.numbers import Numbers
from epimedia.dynamics.patches.form import Form
from epimedia.dynamics.patches.steady import SEASONS, Steady
from epimedia.dynamics.reproduction.disease_free import NoR0
from epimedia.dynamics.reproduction.infections import Infections
from epimedia.dynamics.reproduction.next_generation import (
    AT_TIME_ZERO,
    doubts,
    reproduction_number,
    with_timed_events,
    without_value,
)
from epimedia.dynamics.reproduction.periodic import Invasion
from epimedia.engine.solve import Array
from epimedia.errors import InputError
from epimedia.model.faults import Fault, reported
from epimedia.model.functions import TIME
from epimedia.model.model import system_of
from epimedia.studies.measures.measure import Measure, refuse
from epimedia.studies.measures.readings import Readings, Remark
from epimedia.studies.measures.subject import ONE_AT_A_TIME, Subject


class R0s:
    def __init__(self, subject: Subject, measure: Measure) -> None:
        self._subject, infections = subject, subject.infections
        if reason := without_value(subject.model, infections).reason:
            raise refuse(measure, reason, "")
        is_seasonal = subject.forcing is Forcing.SEASONAL
        self.notes = doubts(infections)
        self.notes += [AT_TIME_ZERO] * (subject.forcing in (Forcing.PASSING, Forcing.LASTING))
        has_events = bool(system_of(subject.model).events) and not is_seasonal
        self.warnings = ["R0 leaves out the model's events"] * has_events
        self._form = Form(subject.model) if subject.model.patches else None
        self._steady: Invasions | None = None
        self._seasonal: Invasion | None = None
        if self._form and is_seasonal:
            raise refuse(measure, SEASONS, "")
        with suppress(NoR0, Fault, InputError):
            if is_seasonal:
                self._seasonal = self._invasion()
            elif not self._form:
                at_start = Numbers({TIME: S.Zero})
                field = replace(subject.field, rates=tuple(map(at_start, subject.field.rates)))
                gains = list(map(at_start, subject.gains))
                self._steady = Invasions(subject.model, infections, field, gains)
        self.is_quick = self._steady is not None
        self.noise = 1e-9 if is_seasonal else 1e-11 if self._form else 1e-14
        self._refuse_if_never_defined(measure)

    def _refuse_if_never_defined(self, measure: Measure) -> None:
        probes = self._subject.probes
        for row in range(count_of(probes)):
            readings = self._read({x: values[row : row + 1] for x, values in probes.items()})
            if np.isfinite(readings.values[0]) or Remark.FAILED in readings.reasons:
                return
        raise refuse(measure, readings.reasons[Remark.UNDEFINED], "")

    def _invasion(self) -> Invasion | None:
        subject = self._subject
        with ONE_AT_A_TIME:
            is_usual = reproduction_number(subject.model, subject.infections).period is not None
            if not is_usual or any(name in subject.model.states for name in subject.ranges):
                return None
            family = with_timed_events(family_of(subject.model, subject.infections, subject.ranges))
            return Invasion(family, family.start_within(np.array([*subject.ranges.values()]).T))

    def read(self, varied: Varied) -> Readings:
        return self._read(self._subject.translated(varied))

    def _read(self, varied: Varied) -> Readings:
        readings = Readings.of(self._together(varied))
        for row in np.flatnonzero(readings.remarks).tolist():
            try:
                readings.values[row], readings.remarks[row] = self._alone(varied, row), Remark.NONE
            except NoR0 as reason:
                readings.mark(row, Remark.UNDEFINED, str(reason))
            except InputError as error:
                readings.mark(row, Remark.FAILED, str(error).partition("\n")[0])
        return readings

    @np.errstate(all="ignore")
    def _together(self, varied: Varied) -> Array:
        if self._steady:
            return self._steady.r0(varied)
        found, background = np.full(count_of(varied), np.nan), None
        for row, values in enumerate(np.column_stack([*varied.values()])):
            if self._seasonal:
                with ONE_AT_A_TIME, suppress(NoR0, Fault):
                    background = self._seasonal.background(values, background)
                    found[row] = self._seasonal.r0(background)
        return found

    def _alone(self, varied: Varied, row: int) -> float:
        with reported(None):
            if self._form:
                return Steady(self._form, {x: v[row] for x, v in varied.items()}, False).r0()
            with ONE_AT_A_TIME:
                model = self._subject.at(varied, row)
                result = reproduction_number(model, Infections(model))
        if result.value is None:
            raise NoR0(result.reason)
        return result.value
