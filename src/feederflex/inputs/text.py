"""The one place that turns a user's text file into text."""

import codecs
from pathlib import Path

from feederflex.errors import InputError

MAX_FILE_MB = 500
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most_mb: int = MAX_FILE_MB) -> bytes:
    try:
        size_mb = path.stat().st_size / 1e6
        if size_mb > most_mb:
            raise InputError(f"{path}: it has {size_mb:,.0f} MB, and the limit is {most_mb} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path, fallback: str | None = None, most_mb: int = MAX_FILE_MB) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as `fallback`. Lines end in a newline."""
    return decode(path, read_bytes(path, most_mb), fallback)[0]


def decode(path: Path, raw: bytes, fallback: str | None) -> tuple[str, str]:
    """The text of the file at `path`, and the encoding that it was read in."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:2].count(0) == 1:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is None or encoding != "utf-8":
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: this is not UTF-8 text; save it so") from None
        text = raw.decode(encoding, "replace")
        damaged = text.count("\ufffd")
        sound = len(text) - len(text.encode("ascii", "ignore")) - damaged
        if sound <= 2 * damaged and not raw.startswith(codecs.BOM_UTF8):  # Not just a stray byte.
            text, encoding = raw.decode(fallback, "replace"), fallback
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), encoding
