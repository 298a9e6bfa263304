"""Text as editors, word processors and Windows leave it."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterable

import charset_normalizer

from ..errors import InputError

_NARROW = ["utf_8", "cp1252"]
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # in these, a digit has a zero byte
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
    """A file's text, with Unix line ends."""
    # The library rates a reading by how much it looks like prose, which units and tables of
    # numbers do not. So none is ruled out for that, and valid UTF-8 is never read as "Âµm".
    readings = charset_normalizer.from_bytes(
        content.removeprefix(codecs.BOM_UTF8),
        cp_isolation=_WIDE if 0 in content else _NARROW,
        threshold=math.inf,
        preemptive_behaviour=False,
    )
    best = min(readings, key=lambda reading: reading.encoding != "utf_8", default=None)
    if best is None or "\0" in str(best):
        raise InputError("it is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    return str(best).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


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
