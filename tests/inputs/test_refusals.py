"""A file that is ambiguous, has a gap or is too short gets a message with the key that helps."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from files import DAY, read, save, text_of, timeline, times, workbook

from feederflex import InputError
from feederflex.inputs import cells, text
from feederflex.inputs import timeline as timelines

HOURS = np.arange(24.0)


def hourly(*names, cells=lambda t: [t, t.hour], moments=None):
    return [list(names), *map(cells, moments or times(24))]


def refusal(kind, file, **keys):
    with pytest.raises(InputError) as caught:
        timeline(kind, file, **keys)
    assert str(file) in str(caught.value)
    return str(caught.value)


PRICE = ("time", "price_per_kwh")
TWO_ZONES = [["time", "Zone", "price_per_kwh"]]
TWO_ZONES += [[t, zone, t.hour + extra] for t in times(24) for zone, extra in (("A", 9), ("B", 0))]
BOTH_DAYS = times(24) + times(24, start=datetime(2026, 10, 7))
OPEN = {
    "day or month": (
        hourly(
            *PRICE, cells=lambda t: [f"{t:%m/%d/%Y %H:%M}", t.hour + t.day - 10], moments=BOTH_DAYS
        ),
        'may be 2026-07-10 or 2026-10-07; give dates = "month-first" or "day-first"',
        {"dates": "month-first"},
    ),
    "zones": (TWO_ZONES, '"Zone" is "A", "B"; choose one with where =', {"where": {"zone": "b"}}),
    "no unit": (hourly("time", "price"), "does not state the unit", {"unit": "kWh"}),
    "two columns": (
        hourly("time", "DA price ($/kWh)", "RT price ($/kWh)", cells=lambda t: [t, 1, t.hour]),
        'may be any of "DA price ($/kWh)", "RT price ($/kWh)"; choose with column =',
        {"column": "rt price ($/kwh)"},
    ),
    "two sheets": (
        workbook(June=hourly(*PRICE, cells=lambda t: [t, 1]), July=hourly(*PRICE)),
        'it has the sheets "June", "July"; choose one with sheet =',
        {"sheet": "july"},
    ),
    "start or end": (
        hourly(*PRICE, cells=lambda t: [t + timedelta(hours=1), t.hour]),
        'give stamps = "end" or stamps = "start"',
        {"stamps": "end"},
    ),
    "decimal mark": (
        text_of(
            hourly("time", "$/MWh", cells=lambda t: [t, f"{t.hour}.000" if t.hour else 0]), ";"
        ),
        'give the decimal mark, as decimal = "." or decimal = ","',
        {"decimal": ","},
    ),
    "utc": (
        hourly(*PRICE, cells=lambda t: [f"{t + timedelta(hours=7)}Z", t.hour]),
        'give its zone, such as inputs.time_zone = "America/Denver"',
        {"zone": "America/Denver"},
    ),
    "no times": (
        hourly("price_per_kwh", cells=lambda t: [t.hour]),
        "give start = 2026-07-10T00:00:00 and interval_minutes",
        {"start": DAY, "interval_minutes": 60},
    ),
    "another year": (
        hourly(*PRICE, moments=times(24, start=DAY.replace(2019))),
        "let year = 2019 stand for the study's year",
        {"year": 2019},
    ),
    "missing row": (
        [row for row in hourly(*PRICE) if row[1] not in (7, 8)],
        'line 8, column "price_per_kwh": after this, it has a gap from 2026-07-10 07:00 to'
        ' 2026-07-10 09:00; gaps = "hold" or gaps = "interpolate"',
        {"gaps": "interpolate"},
    ),
    "bad cell": (
        hourly(*PRICE, cells=lambda t: [t, "n/a" if t.hour == 7 else t.hour]),
        'line 9, column "price_per_kwh": "n/a" is not a usable number',
        {"gaps": "interpolate"},
    ),
}


@pytest.mark.parametrize("case", OPEN)
def test_the_message_names_the_cause_and_its_key_settles_it(tmp_path, case):
    content, words, keys = OPEN[case]
    file = save(tmp_path, content)
    assert words in refusal("price", file)
    assert read("price", file, **keys) == pytest.approx(HOURS)


WRONG = {
    "too short": (
        hourly(*PRICE)[:13],
        "it covers 2026-07-10 00:00 to 2026-07-10 12:00, but not all of the study,"
        " 2026-07-10 00:00 to 2026-07-11 00:00; change time.start or time.steps",
    ),
    "too late": (hourly(*PRICE)[:1] + hourly(*PRICE)[4:-1], "it covers 2026-07-10 03:00 to"),
    "two values": ([*hourly(*PRICE), [DAY, 5]], "2026-07-10 00:00 has a value already, at line 2"),
    "first value empty": (
        workbook(Data=hourly(*PRICE, cells=lambda t: [t, t.hour or None])),
        'row 2, column "price_per_kwh": it is empty',
    ),
    "first value empty, named": (
        hourly("node", *PRICE, cells=lambda t: ["A", t, t.hour or ""]),
        'line 2, column "price_per_kwh": it is empty',
    ),
    "no such day": (
        [*hourly(*PRICE)[:9], ["2026-02-30 00:00", 1], *hourly(*PRICE)[9:]],
        'line 10, column "time": "2026-02-30 00:00" is not a date',
    ),
    "bare decimal commas": (
        text_of(hourly(*PRICE)).replace(",7\n", ",7,5\n"),
        "line 9: it has more",
    ),
    "open quote": (text_of(hourly(*PRICE)).replace(",7\n", ',"7\n'), "line 9: a quotation mark"),
    "formula": (workbook(Data=hourly(*PRICE, cells=lambda t: [t, "=1+1"])), "cell B2: the formula"),
    "empty": ("\n\n", "it is empty"),
    "header only": ([PRICE], "it has no rows of data"),
    "web page": ("<!DOCTYPE html><p>Sign in", "this is HTML"),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(99), "save it as xlsx or CSV"),
    "cut workbook": (workbook(Data=hourly(*PRICE))[:900], "not an xlsx workbook that can be read"),
}


@pytest.mark.parametrize("case", WRONG)
def test_a_fault_is_named_with_its_place(tmp_path, case):
    assert WRONG[case][1] in refusal("price", save(tmp_path, WRONG[case][0]))


def test_a_filled_gap_is_a_warning_and_a_gap_outside_the_study_is_nothing(tmp_path):
    file = save(tmp_path, OPEN["missing row"][0])
    held = timeline("price", file, gaps="hold")
    assert list(held.price_per_kwh[6 * 60 : 10 * 60 : 60]) == [6, 6, 6, 9]
    assert held.warnings == (f"{file}: 120 minutes of the study are filled in.",)
    assert timeline("price", file, hours=7).warnings == ()
    assert "it covers" in refusal("price", file, hours=25, gaps="hold")


def test_monthly_prices_are_not_taken_for_days_that_follow_each_other(tmp_path):
    file = save(tmp_path, [PRICE, *([f"{month:02}/01/2026", month] for month in range(1, 13))])
    assert 'give dates = "month-first"' in refusal("price", file, at=datetime(2026, 1, 2))


def test_the_look_ahead_past_a_files_end_repeats_its_last_day(tmp_path):
    prices = timeline("price", save(tmp_path, hourly(*PRICE))).price_per_kwh
    assert list(prices[::60]) == [*HOURS, *HOURS]


def test_a_meters_register_and_an_unlikely_size_do_not_pass_as_load(tmp_path):
    register = hourly("time", "kWh", cells=lambda t: [t, 48210 + 1.5 * t.hour])
    assert "only ever rises" in refusal("load", save(tmp_path, register))
    (warning,) = timeline("load", save(tmp_path, hourly("time", "Load (MW)"))).warnings
    assert "read as MW, a dwelling's mean load is 1.15e+04 kW" in warning


def test_weather_needs_a_unit_and_its_missing_values_are_gaps(tmp_path):
    rows = hourly("time", "temperature", "ghi", cells=lambda t: [t, 20, -9999 * (t.hour == 3)])
    file = save(tmp_path, rows)
    assert 'give unit = "C" or unit = "F"' in refusal("weather", file)
    assert 'line 5, column "ghi": "-9999" is not a usable' in refusal("weather", file, unit="C")
    file = save(tmp_path, [row[:2] for row in rows])
    assert "choose with columns.ghi_w_m2 =" in refusal("weather", file, unit="C")


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path, monkeypatch):
    file = tmp_path / "huge.csv"
    with file.open("wb") as sparse:
        sparse.truncate((text.MAX_FILE_MB + 1) * 10**6)
    with monkeypatch.context() as patch:
        patch.setattr(type(file), "read_bytes", lambda path: pytest.fail("it was read"))
        assert "it has 501 MB, and the limit is 500 MB" in refusal("price", file)
    monkeypatch.setattr(cells, "MAX_FILE_MB", 0.001)
    packed = save(tmp_path, workbook(Data=hourly(*PRICE)))
    assert "it unpacks to more than the limit" in refusal("price", packed)


def test_a_load_for_each_home_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(timelines, "MAX_LOAD_VALUES", 5000)
    file = save(tmp_path, hourly("time", "a (kW)", "b (kW)", cells=lambda t: [t, 1, 2]))
    assert "2 loads over 2,880 minutes pass the limit" in refusal("load", file, homes=("a", "b"))
