"""Reads text as editors, word processors and Windows leave it, and formats numbers for messages."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterable

import charset_normalizer

from ..errors import InputError

_NARROW_ENCODINGS = ["utf_8", "cp1252"]
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # a digit has a zero byte in these
_BYTE_ORDER_MARK = "\ufeff"

INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"  # spaces of no width, and marks of direction
_DASHES = "\u2212\u2010\u2011\u2012\u2013\u2014"
_MULTIPLICATION_SIGNS = "\u00d7\u00b7\u22c5\u2219"
_DEGREE_LOOKALIKES = "\u00ba\u02da"
_TYPESET_TO_TYPED = str.maketrans(
    dict.fromkeys(_DASHES, "-")
    | dict.fromkeys(_MULTIPLICATION_SIGNS, "*")
    | dict.fromkeys(_DEGREE_LOOKALIKES, "°")
    | dict.fromkeys(INVISIBLE, "")
    | {"\N{DEGREE CELSIUS}": "°C", "\N{KELVIN SIGN}": "K"}
)
_SUPERSCRIPTS = "⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_SUPERSCRIPT_TO_TYPED = str.maketrans(_SUPERSCRIPTS, "+-0123456789")

_METRES_PER_UNIT = {"m": 1, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}  # the largest first


def decode(content: bytes) -> str:
    """Return a file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    has_zero_byte = 0 in content
    # The library rates a reading by how much it looks like prose, which units and tables of
    # numbers do not. So none is ruled out for that, and valid UTF-8 is never read as "Âµm".
    readings = charset_normalizer.from_bytes(
        content.removeprefix(codecs.BOM_UTF8),
        cp_isolation=_WIDE_ENCODINGS if has_zero_byte else _NARROW_ENCODINGS,
        threshold=math.inf,
        preemptive_behaviour=False,
    )
    # UTF-8 if it is among them, or else the first, which the library rates best.
    best = min(readings, key=lambda reading: reading.encoding != "utf_8", default=None)
    if best is None or "\0" in str(best):
        raise InputError("it is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    text = str(best).lstrip(_BYTE_ORDER_MARK)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def as_typed_text(text: str) -> str:
    """Return typeset arithmetic and units as they would be typed, with single spaces.

    For example, "3 × 10⁻⁵ cm²" becomes "3 * 10^-5 cm^2".
    """

    def as_power(superscript: re.Match[str]) -> str:
        return "^" + superscript.group().translate(_SUPERSCRIPT_TO_TYPED)

    text = re.sub(f"[{_SUPERSCRIPTS}]+", as_power, text)
    text = text.translate(_TYPESET_TO_TYPED)
    return " ".join(text.split())


def spellings(name: str, known: Iterable[str]) -> list[str]:
    """Return the valid names that `name` may mean.

    That is the name itself if it is valid. Otherwise it is those that differ from it only in letter
    case, in spaces or in how an accent is encoded.
    """

    def normalised(text: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", text).casefold().split())

    choices = list(known)
    if name in choices:
        return [name]
    return [choice for choice in choices if normalised(choice) == normalised(name)]


def refuse_decimal_comma(text: str) -> None:
    """Raise an InputError if the text has a comma between two digits."""
    if re.search(r"\d,\d", text):
        raise InputError(
            f"'{text:.80}' has a decimal comma. Write decimals with a point, as in 0.5, and "
            "thousands with no separator. In a list, put a space after every comma."
        )


def format_length(metres: float) -> str:
    """Format a length to two digits, in the largest unit of which it is at least a tenth."""
    suitable_units = (unit for unit, size in _METRES_PER_UNIT.items() if metres >= size / 10)
    unit = next(suitable_units, "nm")
    return f"{_to_two_digits(metres / _METRES_PER_UNIT[unit])} {unit}"


def format_percent(fraction: float) -> str:
    """Format a fraction as a percentage, to two digits."""
    return f"{_to_two_digits(100 * fraction)}%"


def _to_two_digits(number: float) -> str:
    """Round to two significant digits, and write 120 rather than 1.2e+02."""
    rounded = float(f"{number:.2g}")
    return f"{rounded:g}"
