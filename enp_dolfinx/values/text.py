"""Text as editors, word processors and Windows leave it."""

import codecs
import re
import unicodedata
from collections.abc import Iterable

from ..errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2219", "*")
    | dict.fromkeys("\u00ba\u02da", "°")
    | dict.fromkeys(INVISIBLE, "")
    | {"\u2103": "°C", "\u212a": "K"}
)
_RAISED = "⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED, "+-0123456789")


def decode(content: bytes) -> str:
    """A file's text, with Unix line ends. Without a mark, it is UTF-16, UTF-8 or else
    Windows-1252."""
    encodings = [name for mark, name in _MARKS.items() if content.startswith(mark)][:1]
    if not encodings and 0 in content[:200]:
        is_little = content[1:200:2].count(0) > content[:200:2].count(0)
        encodings = ["utf-16-le" if is_little else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = content.removeprefix(codecs.BOM_UTF8).decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("it is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def plain(text: str) -> str:
    """Typeset arithmetic and units as they would be typed, with single spaces."""
    text = re.sub(f"[{_RAISED}]+", lambda power: "^" + power[0].translate(_LOWERED), text)
    return " ".join(text.translate(_PLAIN).split())


def spellings(name: str, known: Iterable[str]) -> list[str]:
    """The name itself if it is known, or else those that differ only in letter case, in spaces
    or in how an accent is encoded."""

    def folded(text: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", text).casefold().split())

    names = list(known)
    return [name] if name in names else [other for other in names if folded(other) == folded(name)]


def refuse_decimal_comma(text: str) -> None:
    if re.search(r"\d,\d", text):
        raise InputError(
            f"'{text:.80}' has a decimal comma. Write decimals with a point, as in 0.5, and "
            "thousands with no separator. In a list, put a space after every comma."
        )


def as_length(metres: float) -> str:
    """To two digits, in a unit that suits it."""
    scale, unit = next(
        u for u in ((1, "m"), (1e-3, "mm"), (1e-6, "um"), (0, "nm")) if metres >= u[0] / 10
    )
    return f"{float(f'{metres / (scale or 1e-9):.2g}'):g} {unit}"


def percent(fraction: float) -> str:
    """To two digits."""
    return f"{float(f'{100 * fraction:.2g}'):g}%"
