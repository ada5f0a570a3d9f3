"""A parameter's `prior` as a log density, up to a constant."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimedia.errors import InputError, printable
from epimedia.model.model import Model, constant_value, document_of

Density = Callable[[Any], Any]

_TAIL = 8.0  # standard deviations within which a prior is taken to lie


@dataclass(frozen=True)
class Prior:
    log_density: Density
    low: float  # with `high`: where it is not 0, or where nearly all of it lies
    high: float
    is_cut: bool = False  # whether those are true ends


def _normal(mean: float, sd: float) -> Prior | None:
    prior = Prior(lambda x: -(((x - mean) / sd) ** 2) / 2, mean - _TAIL * sd, mean + _TAIL * sd)
    return prior if sd > 0 else None


def _lognormal(mean: float, sd: float) -> Prior | None:
    if not 0 < sd < 20 or abs(mean) > 300:
        return None
    ends = math.exp(mean - _TAIL * sd), math.exp(mean + _TAIL * sd)
    return Prior(lambda x: -(((np.log(x) - mean) / sd) ** 2) / 2 - np.log(x), *ends)


def _gamma(shape: float, rate: float) -> Prior | None:
    if min(shape, rate) <= 0:
        return None
    return Prior(
        lambda x: (shape - 1) * np.log(x) - rate * x,
        0,
        (shape + _TAIL * math.sqrt(shape) + 20) / rate,
    )


def _beta(a: float, b: float) -> Prior | None:
    prior = Prior(lambda x: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x), 0, 1, True)
    return prior if min(a, b) > 0 else None


_FAMILIES: dict[str, tuple[str, Callable[..., Prior | None]]] = {
    "normal": ("mean, sd", _normal),
    "lognormal": ("mean of the logarithm, its sd", _lognormal),
    "uniform": ("low, high", lambda a, b: Prior(lambda x: 0 * x, a, b, True) if a < b else None),
    "loguniform": (
        "low, high",
        lambda a, b: Prior(lambda x: -np.log(x), a, b, True) if 0 < a < b else None,
    ),
    "exponential": ("rate", lambda rate: _gamma(1, rate)),
    "gamma": ("shape, rate", _gamma),
    "beta": ("a, b", _beta),
}


def prior_of(model: Model, name: str, ends: tuple[float, float]) -> Prior | None:
    """`uniform` and `loguniform` with no numbers take the `ends` of the parameter's range."""
    entry = document_of(model).parameters.get(name)
    if entry is None or entry.prior is None:
        return None
    family, *texts = (x.strip() for x in re.split(r"[(,)]", entry.prior))
    numbers = [constant_value(model, text, f"the prior of {name}") for text in texts if text]
    if not numbers and family.endswith("uniform") and np.isfinite(ends).all():
        numbers = list(ends)
    usage, make = _FAMILIES[family]
    prior = (
        make(*numbers)
        if len(numbers) == usage.count(",") + 1 and np.isfinite(numbers).all()
        else None
    )
    if prior is None:
        raise InputError(
            printable(
                f"the prior of '{name}', {entry.prior}, has wrong numbers\nWrite {family}({usage})."
            )
        )
    return prior
