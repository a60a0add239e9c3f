"""Write small input files, and read them as a study does."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl

from feederflex.inputs.scenario import Core
from feederflex.inputs.timeline import load_timeline

DAY = datetime(2026, 7, 10)
_FIELDS = {"price": "price_per_kwh", "load": "load_kw", "request": "request"}


def times(count, minutes=60, start=DAY):
    return [start + timedelta(minutes=n * minutes) for n in range(count)]


def text_of(rows, separator=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def workbook(**sheets):
    book, raw = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(list(row))
    book.save(raw)
    return raw.getvalue()


def save(folder, content, name="data.csv"):
    """`content` is bytes, text, or rows."""
    content = content if isinstance(content, str | bytes) else text_of(content)
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def timeline(kind, file, at=DAY, hours=24, homes=("h1",), zone=None, per_phase=False, **keys):
    """The study starts `at`. `keys` are the file's own, and `zone` is `inputs.time_zone`."""
    tables = {"inputs": {"time_zone": zone}, "grid": {"per_phase": per_phase}}
    tables["grid" if kind == "request" else "inputs"][kind] = {"file": str(file), **keys}
    tables["time"] = {"start": at, "steps": hours, "step_minutes": 60}
    return load_timeline(Core.model_validate(tables), homes)


def means(per_minute, hours=24, minutes=60):
    values = np.asarray(per_minute)[..., : hours * 60]
    return values.reshape(*values.shape[:-1], -1, minutes).mean(axis=-1)


def read(kind, file, hours=24, minutes=60, **keys):
    """The study's mean over each `minutes`. One load for all homes has no axis of homes."""
    values = getattr(timeline(kind, file, hours=hours, **keys), _FIELDS[kind])
    return means(values, hours, minutes).squeeze()
