"""Numbers as people write them: `1,234.5`, `1.234,5`, `$0.02`, `(3)`, `3-`, `12 kWh`."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩]|USD|EUR|GBP|CAD|AUD|NZD|CHF|JPY|CNY|INR|[DNS][KOE]K|kr\.?)"
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?) ?(?:{_CURRENCY} ?)?(?P<sign>[-+(]?)"
    r"(?P<digits>\d+(?:[ '.,]\d+)*[.,]?|[.,]\d+)(?P<power>[eE][-+]?\d+)?"
    rf"(?P<after>[-)]?) ?(?:{_CURRENCY}(?! ?/))?(?P<unit>[^\d()]*(?:m\^?2)?)(?P<close>\)?)"
)
_WRITTEN = {
    ".": re.compile(r"\d*\.?\d*|[1-9]\d{0,2}([ ',]\d{3})+(\.\d*)?"),
    ",": re.compile(r"\d*,?\d*|[1-9]\d{0,2}([ '.]\d{3})+(,\d*)?"),
}
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": None})


def plain(text: str) -> str:
    """With ordinary digits, spaces and minus signs."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_PLAIN)


@lru_cache(maxsize=100_000)
def parse(text: str, decimal: str) -> tuple[float, str]:
    """The number, or NaN if the text is none, and the words that follow it."""
    found = _NUMBER.fullmatch(plain(text).removeprefix("'"))
    if not found or not _WRITTEN[decimal].fullmatch(found["digits"]):
        return math.nan, ""
    signs = found["before"] + found["sign"] + found["after"] + found["close"]
    digits = re.sub(rf"[^\d{decimal}]", "", found["digits"]).replace(",", ".")
    value = float(digits + (found["power"] or ""))
    if signs not in ("", "+", "-", "()") or math.isinf(value):
        return math.nan, ""
    return -value if signs in ("-", "()") else value, found["unit"].strip()


def decimal_votes(texts: Iterable[str]) -> tuple[dict[str, int], str | None]:
    """How many texts need each decimal mark, and a text that either mark reads, differently."""
    votes, open_text = {".": 0, ",": 0}, None
    for text in texts:
        if "." in text or "," in text or not text.isascii():
            point, comma = parse(text, ".")[0], parse(text, ",")[0]
            if math.isnan(point) != math.isnan(comma):
                votes["," if math.isnan(point) else "."] += 1
            elif not math.isnan(point) and point != comma:
                open_text = open_text or text
    return votes, open_text
