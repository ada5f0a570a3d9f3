"""R0 and the equilibria."""

from collections.abc import Iterator

from epimedia.report import summary
from epimedia.report.explorer.choice import Choice, Subject
from epimedia.report.explorer.jobs import Panel
from epimedia.report.explorer.markup import fragment
from epimedia.report.parts import sentence, state_in_words, summed
from epimedia.studies.quick.steady import Steadies

_MOST_LISTED = 12


def panels(subject: Subject, choice: Choice) -> Iterator[Panel]:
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
