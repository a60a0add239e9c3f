"""A CSV file or a workbook as rows of text cells, and CSV that a spreadsheet cannot execute."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feederflex.arrays import Ints
from feederflex.errors import InputError
from feederflex.inputs.text import MAX_FILE_MB, decode, read_bytes

GUESSED_ENCODING = "cp1252"
"""What text is read as if it is not Unicode and no encoding is given."""
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_TEXTS = pa.large_list(pa.large_string())
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


class AmbiguousError(InputError):
    """A file can be read in several ways. `choice` has the keys that select the first of them."""

    def __init__(self, message: str, choice: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.choice = choice or {}


@dataclass(frozen=True)
class Cells:
    """Rows of any length, without the empty ones. They are kept in one Arrow array."""

    source: str
    """The file, and the sheet of a workbook, as messages name them."""
    form: str
    """How it was saved, in words."""
    separator: str
    """Empty for a workbook."""
    flat: Any
    starts: Ints
    widths: Ints
    lines: Ints

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, row: int) -> list[str]:
        return self.flat.slice(self.starts[row], self.widths[row]).to_pylist()

    def take(self, rows: Ints, columns: Ints | int) -> Any:
        """The Arrow array of the cells at these places. Past the end of a row they are empty."""
        places = pa.array(self.starts[rows] + columns, mask=columns >= self.widths[rows])
        return self.flat.take(places).fill_null("")

    def place(self, row: int) -> str:
        return f"{self.source}, {'line' if self.separator else 'row'} {self.lines[row]}"


def read_cells(path: Path, sheet: str | None = None, encoding: str | None = None) -> Cells:
    """The content decides what kind of file it is, not the name."""
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(path, raw, sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or a locked workbook; save it as xlsx or CSV")
    text, used = decode(path, raw, encoding or GUESSED_ENCODING)
    if len(re.findall("[\x00-\x08\x0e-\x1a]", text[:2000])) > 20 or text.startswith("%PDF"):
        raise InputError(f"{path}: this is neither text nor an xlsx workbook")
    if re.match(r"\s*(<[!?]|<html|<table|\{\s*\"|\[\s*[{\[])", text, re.I):
        raise InputError(f"{path}: this is HTML, XML or JSON; save it as CSV or xlsx")
    # Blanking these lines, where removing them would not, keeps the others' numbers.
    text = re.sub(r"\A(\s*)```\w*|```\s*\Z", r"\1", text) if "```" in text else text
    stated = re.match(r'"?sep=(.)"?(?=\n)', text, re.I)
    text = text[stated.end() :] if stated else text
    separator = stated[1] if stated else _separator(text)
    form = f"{used} text with {_SEPARATORS.get(separator, repr(separator))}"
    if '"' in text:
        return _gather(str(path), form, separator, _records(path, text, separator))
    lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    rows = pc.split_pattern(lines, separator)
    return _cells(str(path), form, separator, rows, 1 + np.arange(len(rows)))


def _separator(text: str) -> str:
    """The one that splits most lines alike. Commas lose ties, since they may be decimal marks."""
    sample = re.sub(r'"[^"]*"', "", text[:300_000]).split("\n")[:300]
    lines = [line for line in sample if line.strip()]

    def alike(separator: str) -> float:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        share = (max(counts.values(), default=0) + counts.total()) / 2
        return share * (0.7 if separator == "," else 1)

    best = max(_SEPARATORS, key=alike)
    return best if alike(best) > len(lines) / 4 else ","


def _records(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    end = "\x00end"
    lines = io.StringIO(f"{text}\n{end}")
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for row in reader:
            if row == [end]:
                return
            if row and row[-1].endswith(end):
                break
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(f"{path}, line {line}: a quotation mark opens here and never closes")


def _gather(
    source: str, form: str, separator: str, records: Iterator[tuple[int, list[str]]]
) -> Cells:
    parts, lines = [pa.array([], _TEXTS)], []
    while chunk := list(islice(records, 2000)):
        parts.append(pa.array([row for _, row in chunk], _TEXTS))
        lines += [line for line, _ in chunk]
    return _cells(source, form, separator, pa.concat_arrays(parts), np.array(lines, int))


def _cells(source: str, form: str, separator: str, rows: Any, lines: Ints) -> Cells:
    flat, edges = pc.utf8_trim_whitespace(rows.flatten()), rows.offsets.to_numpy()
    filled = np.append(pc.not_equal(flat, "").to_numpy(zero_copy_only=False), False)
    widths = np.diff(edges)
    kept = np.logical_or.reduceat(filled, edges[:-1]) & (widths > 0)
    return Cells(source, form, separator, flat, edges[:-1][kept], widths[kept], lines[kept])


def _workbook(path: Path, raw: bytes, sheet: str | None) -> Cells:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles, which are not read.
            if sum(part.file_size for part in archive.infolist()) > MAX_FILE_MB * 1e6:
                raise InputError(f"{path}: it unpacks to more than the limit of {MAX_FILE_MB} MB")
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            page = _sheet(path, book.worksheets, sheet)
            source = f'{path}, sheet "{page.title}"'
            if found := _UNCOMPUTED.search(archive.read(page._worksheet_path)):
                raise InputError(
                    f"{source}, cell {found[1].decode()}: the formula has no saved value;"
                    " open the workbook in a spreadsheet and save it"
                )
            rows = ([_text(value) for value in row] for row in page.iter_rows(values_only=True))
            return _gather(source, "an xlsx workbook", "", enumerate(rows, start=1))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its zip and XML parsers do.
        raise InputError(
            f"{path}: this is not an xlsx workbook that can be read ({error}); if it is a zip"
            " archive, unpack it"
        ) from None


def _sheet(path: Path, pages: Sequence[Any], name: str | None) -> Any:
    """The named sheet, or the only visible one that has a table."""
    for page in pages:
        page.reset_dimensions()  # Some writers state a wrong size, which would cut the table.
    titles = ", ".join(f'"{page.title}"' for page in pages)
    if name is not None:
        for page in pages:
            if page.title.strip().casefold() == name.strip().casefold():
                return page
        raise InputError(f'{path}: it has no sheet "{name}", only {titles}')

    def has_table(page: Any) -> bool:
        rows = islice(page.iter_rows(values_only=True), 100)
        return sum(sum(value is not None for value in row) > 1 for row in rows) > 1

    tables = [page for page in pages if page.sheet_state == "visible" and has_table(page)]
    if len(tables) > 1:
        raise AmbiguousError(
            f'{path}: it has the sheets {titles}; choose one with sheet = "{tables[0].title}"',
            {"sheet": tables[0].title},
        )
    return (tables or pages)[0]


def _text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal shows that the point does not group thousands.
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    if isinstance(value, datetime) and value.year <= 1900:  # A time of day, 24:00 or later.
        value = value - datetime(1899, 12, 31)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value).replace("\r\n", "\n")


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    """Undo `guard`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(path: Path, rows: Iterable[Iterable[str | float | None]]) -> None:
    """Numbers keep every digit. The byte-order mark tells spreadsheets that it is UTF-8."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        # Quotes keep text in one cell, also in a spreadsheet that splits at semicolons.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([guard(c) if isinstance(c, str) else c for c in row] for row in rows)
