"""An analysis as a summary that is read at a glance."""

from collections.abc import Callable, Iterator, Mapping

from epimedia.dynamics.equilibria import Equilibrium, Spread
from epimedia.dynamics.reproduction.next_generation import ReproductionNumber
from epimedia.errors import printable
from epimedia.model.model import Model, document_of, replaced_in
from epimedia.report.text import WIDTH, duration, listing, number, paragraph, percent, table
from epimedia.studies.findings import Findings
from epimedia.studies.outbreak import Outbreak

_LARGEST_MATRIX = 6
_LABELS = {"with": "with media", "without": "without media"}


def summary(findings: Findings, emphasis: Callable[[str], str] = str) -> str:
    """`emphasis` styles the first line of each part."""
    parts = (
        _title(findings.model),
        _r0(findings.r0),
        _equilibria(findings),
        _outbreaks(findings),
        _notes(findings),
    )
    blocks = ([printable(line) for line in part] for part in parts)
    return "\n\n".join("\n".join([emphasis(lines[0]), *lines[1:]]) for lines in blocks if lines)


def _assignments(values: Mapping[str, float], digits: int = 6) -> str:
    return listing([f"{name} = {number(value, digits)}" for name, value in values.items()])


def _title(model: Model) -> Iterator[str]:
    yield model.name
    yield from paragraph(model.citation)
    given = {
        **document_of(model).definitions,
        **{n: f"{v:g}" for n, v in (*model.states.items(), *model.parameters.items())},
    }
    yield from paragraph(
        listing([f"{name} = {given[name]}" for name in replaced_in(model)]), label="with "
    )


def _r0(r0: ReproductionNumber) -> Iterator[str]:
    if r0.value is None:
        yield "R0 is not given"
        yield from paragraph(f"{(r0.reason or '')[:1].upper()}{(r0.reason or '')[1:]}.")
        return
    verdict = (
        "a few cases spread"
        if r0.value > 1
        else "a few cases die out"
        if r0.value < 1
        else "at the threshold"
    )
    digits = 6 if abs(r0.value - 1) > 1e-4 else 15
    yield f"R0 = {number(r0.value, digits)}: {verdict}"
    yield from paragraph(
        r0.formula or "none that is short enough; the number comes from F and V",
        label="formula         ",
    )
    taken = [
        f"{new.flow}: {new.rate}" if new.flow else f"{new.rate} (into {new.into})"
        for new in r0.new_infections
    ]
    for k, text in enumerate(taken[:8]):
        yield from paragraph(text, label=" " * 16 if k else "new infections  ")
    if len(taken) > 8:
        yield f"{'':18}and {len(taken) - 8} more"
    yield from paragraph(_assignments(r0.disease_free), label="taken at        ")
    if len(r0.infected) > _LARGEST_MATRIX:
        yield f"  F and V         {len(r0.infected)} by {len(r0.infected)}; see --json"
        return
    for name, formulas, values in (("F", r0.F_formula, r0.F), ("V", r0.V_formula, r0.V)):
        for entries in (formulas, [[number(x) for x in row] for row in values]):
            body = table(entries, indent=0, left=len(entries))
            width = max(map(len, body))
            if width < WIDTH - 30:
                break
        for k, (state, row) in enumerate(zip(r0.infected, body, strict=True)):
            yield f"  {'' if k else name:16}[ {row:{width}} ]  {state}"


def _equilibria(findings: Findings) -> Iterator[str]:
    if findings.equilibria_method is None:
        yield "Equilibria are not sought"
        yield "  The model keeps changing with time."
        return
    found = findings.equilibria
    proof = (
        "the list is proved complete"
        if findings.equilibria_proved_complete
        else "from a search; there may be others"
    )
    yield f"{len(found) or 'No'} equilibri{'um' if len(found) == 1 else 'a'}: {proof}"
    yield from paragraph(_assignments(findings.conserved), label="conserved       ")
    for equilibrium in found[:12]:
        yield from _equilibrium(equilibrium, findings.model.time_unit)
    if len(found) > 12:
        yield f"  and {len(found) - 12} more; see --json"
    if (
        (findings.r0.value or 0) < 1
        and findings.r0.value is not None
        and any(e.kind == "endemic" for e in found)
    ):
        yield "  Endemic states exist although R0 < 1."


def _equilibrium(equilibrium: Equilibrium, unit: str) -> Iterator[str]:
    stability = {True: "stable ", False: "unstable ", None: "stability undecided: "}[
        equilibrium.stable
    ]
    headline = stability + equilibrium.type
    if equilibrium.period:
        headline += f", {'damped period' if equilibrium.stable else 'period'} {duration(equilibrium.period, unit)}"
    if spread := equilibrium.continuum:
        yield from paragraph(_continuum(spread), label=f"{equilibrium.kind:16}")
        yield from paragraph(
            f"shown at one point, where across the continuum it is: {headline}", 18
        )
    else:
        yield f"  {equilibrium.kind:16}{headline}"
    yield from paragraph(_assignments(equilibrium.state), 18)
    for name, rate in equilibrium.growing.items():
        yield f"{'':18}{name} accumulates at {number(rate)} per {unit or 'unit of time'}"
    eigenvalues = [
        number(z.real) + (f" ± {number(z.imag)}i" if z.imag else "")
        for z in equilibrium.eigenvalues
        if z.imag >= 0
    ]
    yield from paragraph(listing(eigenvalues, 8), 18, "eigenvalues ")


def _continuum(spread: Spread) -> str:
    text = f"a continuum of dimension {spread.dimension}"
    if spread.free:
        tied = [
            f"{name} = {relation}"
            for name, relation in spread.relations.items()
            if relation != "0" and len(relation) < 40
        ]
        text = f"a continuum: any {' and '.join(spread.free)}" + (
            f", with {listing(tied)}" if tied else ""
        )
    return text + ("; stable in part" if spread.stability_varies else "")


def _outbreaks(findings: Findings) -> Iterator[str]:
    if findings.outbreak is None:
        return
    effect, unit = findings.media_effect, findings.model.time_unit
    infected = findings.model.infected
    subject = " + ".join(infected) if len(infected) < 7 else "all infected states"
    yield f"{'Effect of media on' if effect else 'Course of'} {subject}, over {duration(findings.until, unit)}"
    outbreaks = [effect.with_media, effect.no_media] if effect else [findings.outbreak]
    rows = [["", *_LABELS.values(), "change"]] if effect else []
    for label, name in (
        ("peak", "peak"),
        ("time of peak", "peak_time"),
        ("waves", "waves"),
        ("total infections", "total_infections"),
        ("endemic level", "endemic_level"),
    ):
        row = [label, *(_cell(outbreak, name, findings.until) for outbreak in outbreaks)]
        rows.append(
            row
            + (
                [_change(effect.change[name], getattr(effect.no_media, name), name)]
                if effect
                else []
            )
        )
    rows.append(
        ["in the long run", *(outbreak.fate for outbreak in outbreaks), *[""] * bool(effect)]
    )
    yield from table(rows)
    for label, outbreak in zip(_LABELS.values(), outbreaks, strict=False):
        if outbreak.remark:
            yield from paragraph(
                f"{label.capitalize()}, {outbreak.remark}."
                if effect
                else f"Note that {outbreak.remark}."
            )
    if not effect:
        yield "  Add a [scenarios.no_media] table to see what media changes."
        return
    worse = [
        label
        for label, name in (
            ("the peak", "peak"),
            ("total infections", "total_infections"),
            ("the endemic level", "endemic_level"),
        )
        if (effect.change[name] or 0) > 1e-6 * (getattr(effect.no_media, name) or 0)
    ]
    if worse:
        yield f"  Media raises {' and '.join(worse)}."


def _cell(outbreak: Outbreak, name: str, until: float) -> str:
    value = getattr(outbreak, name)
    return "at the end" if name == "peak_time" and value == until else number(value)


def _change(change: float | None, baseline: float, name: str) -> str:
    if change is None:
        return ""
    if name in ("peak_time", "waves") or not baseline:
        return f"{'+' if change > 0 else ''}{number(change, 4)}" if change else "none"
    return percent(change / baseline)


def _notes(findings: Findings) -> Iterator[str]:
    if findings.notes:
        yield "Notes"
        for note in findings.notes:
            yield from paragraph(note)
