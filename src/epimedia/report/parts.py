"""What the summaries of all commands share."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from epimedia.errors import printable
from epimedia.model.model import Model, document_of, replaced_in
from epimedia.report.text import listing, number, paragraph


def joined(parts: Iterable[Iterable[str]], emphasis: Callable[[str], str]) -> str:
    """`emphasis` styles the first line of each part."""
    blocks = ([printable(line) for line in part] for part in parts)
    return "\n\n".join("\n".join([emphasis(lines[0]), *lines[1:]]) for lines in blocks if lines)


def title(model: Model) -> Iterator[str]:
    yield model.name
    yield from paragraph(model.citation)
    given = {
        **document_of(model).definitions,
        **{n: f"{v:g}" for n, v in (*model.states.items(), *model.parameters.items())},
    }
    yield from paragraph(
        listing([f"{name} = {given[name]}" for name in replaced_in(model)]), label="with "
    )


def notes(texts: Sequence[str]) -> Iterator[str]:
    if texts:
        yield "Notes"
        for note in texts:
            yield from paragraph(note)


def assignments(values: Mapping[str, float], digits: int = 6) -> str:
    return listing([f"{name} = {number(value, digits)}" for name, value in values.items()])


def conjugates(values: Sequence[complex]) -> str:
    """Each pair once."""
    texts = [
        number(z.real) + (f" ± {number(z.imag)}i" if z.imag else "") for z in values if z.imag >= 0
    ]
    return listing(texts, 8)


def sentence(text: str | None) -> str:
    return f"{text[0].upper()}{text[1:]}." if text else ""
