"""Each parameter across its range, with the others at the model's values."""

from collections.abc import Mapping

import numpy as np

from epimedia.engine.solve import Array
from epimedia.studies.sensitivity.question import Index, Question, Span, points_of, quartiles_of


def one_at_a_time(
    question: Question, spans: Mapping[str, Span], samples: int
) -> tuple[dict[str, Index], dict[str, tuple[Array, Array]]]:
    """With each parameter's values, and the measure at them."""
    indices, lines = {}, {}
    for name, span in spans.items():
        design = {name: span.at(np.linspace(0, 1, samples))}
        values = question.values({name: span}, points_of(design), samples)
        lines[name], known = (design[name], values), values[np.isfinite(values)]
        if not len(known):
            indices[name] = Index(None, None, None)
            continue
        quartiles = quartiles_of(known)
        at_low, at_high = (x if x == x else None for x in values[[0, -1]].tolist())
        extremes = float(known.min()), float(known.max())
        indices[name] = Index(
            quartiles[1], *extremes, at_low=at_low, at_high=at_high, quartiles=quartiles
        )
    if question.failed == question.runs:
        raise question.too_few()
    return indices, lines
