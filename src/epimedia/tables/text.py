"""Reading text in whatever way it was saved."""

import codecs
from pathlib import Path

from epimedia.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(
    path: Path, most_bytes: int, kind: str = "a model file", encoding: str = "utf-8"
) -> str:
    """The file's text, with plain line ends and no byte-order mark. A mark wins over `encoding`."""
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(raw) > most_bytes:
        raise InputError(
            f"{path}: the file is past the limit of {most_bytes:,} bytes\nIs it {kind}?"
        )
    text = _decode(raw, path, encoding).lstrip("\ufeff").rstrip("\x1a\x00")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes, path: Path, unmarked: str) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)
    if encoding == "utf-8" and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-be" if raw[::2].count(0) > raw[1::2].count(0) else "utf-16-le"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        # Guessing a code page could turn one name or operator into another.
        raise InputError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02X} is not {encoding.upper()} text, "
            "and the file does not say which encoding it uses\nSave the file as UTF-8."
        ) from None
