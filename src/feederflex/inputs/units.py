"""Units as headers, cells and scenarios spell them. Each parser gives None for other text."""

import re
import unicodedata
from typing import NamedTuple

_SCALE = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CENTS = re.compile(r"¢|\b(c|cts?|cents?|p|pence|[øöo]re|rp) (per )?[km]?wh|\b(cents?|pence)\b")

_SPELLINGS = (
    *((r"kilo ?", "k"), (r"mega ?", "m"), (r"watts?", "w")),
    (r"\b([km]) (?=(w|var)(h|hrs?)?\b)", r"\1"),
    (r"(\b[km]?(?:w|var)) ?(?:h|hrs?|hours?|stunden?)\b", r"\1h"),
)


class Unit(NamedTuple):
    """A value in the file times `scale`, plus `shift`, is in the study's unit."""

    name: str
    scale: float
    per_interval: bool = False
    """An energy, which is divided by its interval's hours."""
    shift: float = 0.0


def _words(text: str) -> str:
    text = re.sub(r"\bw/(o\b| (?!m))", " ", unicodedata.normalize("NFKC", text).lower())  # "With"
    text = " ".join(re.findall(r"[^\W_]+|[¢°]", text))
    for long, short in _SPELLINGS:
        text = re.sub(long, short, text)
    return text


def _electric(text: str, base: str) -> re.Match[str] | None:
    """The last unit in the text, since a name comes before its unit."""
    found = list(re.finditer(rf"(?:(k|m|\bg)|\b){base}(h)?(?:rs?)?\b( h\b)?", _words(text)))
    return found[-1] if found else None


def price_unit(text: str) -> Unit | None:
    found = _electric(text, "w")
    if not found or not found[1]:
        return None
    cents = _CENTS.search(_words(text)) is not None
    name = f"{'cents ' * cents}per {found[1].upper().replace('K', 'k')}Wh"
    return Unit(name, 1 / _SCALE[found[1]] / (100 if cents else 1))


def power_unit(text: str, base: str = "W") -> Unit | None:
    """To kW, or with the base `var`, to kvar."""
    if not (found := _electric(text, base.lower())):
        return None
    energy, prefix = bool(found[2] and not found[3]), (found[1] or "").upper().replace("K", "k")
    return Unit(f"{prefix}{base}{'h per interval' * energy}", _SCALE[found[1] or ""], energy)


def reactive_unit(text: str) -> Unit | None:
    return power_unit(text, "var")


def temperature_unit(text: str) -> Unit | None:
    words = _words(text)
    if re.search(r"\b(deg)?f\b|fahrenheit", words):
        return Unit("°F", 5 / 9, shift=-160 / 9)
    if re.search(r"\bk\b|kelvin", words):
        return Unit("K", 1, shift=-273.15)
    # pvlib's temp_air and PVGIS's T2m are in Celsius by definition.
    return Unit("°C", 1) if re.search(r"\b(deg)?c\b|celsius|^temp air$|^t2m$", words) else None


def irradiance_unit(text: str) -> Unit | None:
    if joules := re.search(r"\b([km]?)j (c?m)", _words(text)):
        scale = _SCALE[joules[1]] * 1e3 / 3600 * (1e4 if joules[2] == "cm" else 1)
        return Unit(f"{joules[1].replace('m', 'M')}J/{joules[2]}² per interval", scale, True)
    if not (unit := power_unit(text)):
        return None
    name = re.sub("(Wh?)", r"\1/m²", unit.name)
    return Unit(name, unit.scale * 1e3, unit.per_interval)
