"""One series, saved in the ways that people save it, reads the same."""

import csv
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from files import DAY, means, read, save, text_of, timeline, times, workbook
from hypothesis import given, settings
from hypothesis import strategies as st

from feederflex import InputError
from feederflex.inputs import numerals, units

TIMES = times(96, start=DAY - timedelta(days=1))
VALUES = np.round(1500 * np.sin(np.arange(96) / 3) + 900, 2)
WANTED = VALUES[24:48]
ISO = "%Y-%m-%d %H:%M"
SPELLINGS = (
    *(ISO, "%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M:%S.000", "%Y%m%d%H%M", "%Y%m%d %H:%M"),
    *("%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "%d-%b-%y %H:%M"),
    *("%B %d, %Y %I:%M:%S %p", "%a, %d %b %Y %H:%M", "%d. Juli %Y %H:%M Uhr", "%Y年%m月%d日 %H:%M"),
)


def table(name="Price ($/MWh)", spell=ISO, write=str, values=VALUES):
    rows = zip(TIMES, values.tolist(), strict=True)
    return [["Time", name], *([t.strftime(spell), write(value)] for t, value in rows)]


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def by_day(names):
    rows = ([f"{TIMES[24 * n]:%Y-%m-%d}", "$/MWh", *VALUES[24 * n :][:24]] for n in range(4))
    return [["Date", "Unit", *names], *rows]


def columns(names, cells):
    pairs = zip(TIMES, VALUES.tolist(), strict=True)
    return [[*names, "Price ($/MWh)"], *([*cells(t), value] for t, value in pairs)]


HOUR = timedelta(hours=1)
FORMS = {
    "clean": table(),
    **{f"dates {n}": table(spell=spell) for n, spell in enumerate(SPELLINGS)},
    **{code: text_of(table("Prix (€/MWh)")).encode(code) for code in ("cp1252", "utf-8-sig")},
    **{code: text_of(table()).encode(code) for code in ("utf-16", "utf-16-le", "utf-32")},
    "old mac lines": text_of(table()).replace("\n", "\r"),
    "semicolons": text_of(table(write=european), ";"),
    "quoted decimal commas": table(write=european),
    "sep line": "sep=|\n" + text_of(table(), "|"),
    "all quoted": text_of(table(), quoting=csv.QUOTE_ALL),
    "padded": text_of(table(" PRICE  ( $ / MWH ) ")).replace(",", " , "),
    "titles": [["Day-ahead prices"], ["Exported", "2026-08-01 09:00"], [], *table()],
    "unit in a title": [["All prices in EUR/MWh"], *table("Price")],
    "row of units": [["Time", "Price"], ["", "$/MWh"], *table()[1:]],
    "total": [*table(), ["Average", 900], ["Source: the market operator"]],
    "joined files": [*table()[:30], *table()[:1], *table()[25:]],
    "first values empty": [
        *table()[:1],
        ["2026-07-08 22:00", ""],
        ["2026-07-08 23:00"],
        *table()[1:],
    ],
    "dollars": table(write=lambda value: f"{'-' * (value < 0)}${abs(value):,.2f}"),
    "accounting": table(write=lambda value: f"(${-value:,.2f})" if value < 0 else f"${value:,.2f}"),
    "euros": text_of(table(write=lambda value: f"{european(value)}\u00a0€"), ";"),
    "minus signs": table(write=lambda value: str(value).replace("-", "\u2212")),
    "per kWh": table("price_per_kwh", values=VALUES / 1000),
    "cents": table("Rate (cents/kWh)", values=VALUES / 10),
    "backwards": table()[:1] + table()[:0:-1],
    "date and time": columns(["Date", "Time"], lambda t: [t.date(), f"{t:%H:%M}"]),
    "hour ending": columns(["Date", "Hour Ending"], lambda t: [t.date(), t.hour + 1]),
    "hours to 24:00": columns(["Date", "Time"], lambda t: [t.date(), f"{t.hour + 1:02}:00"]),
    "hours from 0": columns(["Date", "Hour"], lambda t: [t.date(), t.hour]),
    "interval ends": columns(["Interval End"], lambda t: [t + HOUR]),
    "spans": columns(["MTU"], lambda t: [f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"]),
    "parts": columns(["Year", "Month", "Day", "Hour"], lambda t: t.timetuple()[:4]),
    "serials": columns(["Time"], lambda t: [round((t - datetime(1899, 12, 30)) / HOUR / 24, 6)]),
    "row a day": by_day(f"HE{n}" for n in range(1, 25)),
    "row a day, clocks": by_day(f"{n:02}:00" for n in range(24)),
    "workbook": workbook(Notes=[["Read me"]], Data=columns(["Time"], lambda t: [t])),
    "workbook, split": workbook(Data=columns(["Date", "Time"], lambda t: [t.date(), t.time()])),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_prices(tmp_path, form):
    assert read("price", save(tmp_path, FORMS[form])) == pytest.approx(WANTED / 1000)


@pytest.mark.parametrize("minutes", [0.5, 1, 5, 15, 30, 60, 120])
@pytest.mark.parametrize("unit", ["kW", "W", "kWh", "Wh", "MWh"])
def test_energy_and_power_at_any_interval_give_the_same_load(tmp_path, unit, minutes):
    load_kw = np.array([0.7, 2.5, 1.2])
    scale = {"k": 1, "W": 1000, "M": 0.001}[unit[0]] * (minutes / 60 if "h" in unit else 1)
    rows = [[t, load_kw[t.hour // 2] * scale] for t in times(int(360 / minutes), minutes)]
    found = read("load", save(tmp_path, [["start", f"Usage ({unit})"], *rows]), 6, 120)
    assert found == pytest.approx(load_kw)


def test_a_meter_that_changes_its_interval_keeps_its_power(tmp_path):
    rows = [[t, 2.0] for t in times(12)] + [[t, 0.5] for t in times(48, 15, DAY + 12 * HOUR)]
    assert read("load", save(tmp_path, [["time", "kWh"], *rows])) == pytest.approx([2.0] * 24)


def test_times_without_a_date_serve_every_day(tmp_path):
    rows = [["Hour", "Price per kWh"], *([n, n / 100] for n in range(24))]
    found = read("price", save(tmp_path, rows), 48, at=datetime(2031, 12, 31))
    assert found == pytest.approx(np.tile(np.arange(24) / 100, 2))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        *((text, "kW") for text in ("H1 (K W)", "kilowatts", "Load w/o PV (kW)", "kWh/h", "p_kw")),
        *((text, "kWh per interval") for text in ("kW h", "kW·h", "kW-hr", "K Wh", "KWH")),
        ("Kilowatt-hours", "kWh per interval"),
        ("M W", "MW"),
        ("Power (W)", "W"),
        *((text, None) for text in ("Load w/o PV", "Load w/ heat pump", "West", "usage")),
    ],
)
def test_a_units_spelling_does_not_change_its_size(text, name):
    unit = units.power_unit(text)
    assert (unit and unit.name) == name


def _zoned(zone, day, write):
    """Four days of hourly prices that count the hours of standard time from `day`."""
    winter = min(ZoneInfo(zone).utcoffset(datetime(2026, month, 15)) for month in (1, 7))
    moments = ((n, (day + n * HOUR - winter).replace(tzinfo=UTC)) for n in range(-24, 72))
    return [[write(moment.astimezone(ZoneInfo(zone))), n] for n, moment in moments]


CHANGES = [
    ("America/Denver", datetime(2026, 3, 8)),
    ("America/Denver", datetime(2026, 11, 1)),
    ("Europe/Berlin", datetime(2026, 3, 29)),
    ("Europe/Berlin", datetime(2026, 10, 25)),
    ("Australia/Sydney", datetime(2026, 4, 5)),
]


@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_a_clock_change_loses_and_repeats_no_hour(tmp_path, zone, day):
    def prices(write, name="time", step=1, **keys):
        rows = [[name, "price_per_kwh"], *_zoned(zone, day, write)[::step]]
        return list(read("price", save(tmp_path, rows), 36, at=day, **keys))

    hours = pytest.approx(list(range(36)))
    assert prices(datetime.isoformat) == hours
    assert prices(lambda t: f"{t:{ISO} %Z}") == hours
    assert prices(lambda t: f"{t:{ISO}}", time_zone=zone) == hours
    assert prices(lambda t: f"{t:{ISO}}") == hours
    assert prices(lambda t: f"{t:{ISO}}", step=-1) == hours
    assert prices(lambda t: f"{t.astimezone(UTC):{ISO}}Z", zone=zone) == hours
    assert prices(lambda t: f"{t.astimezone(UTC):{ISO}}", "Time (UTC)", zone=zone) == hours
    assert prices(lambda t: int(t.timestamp()), "timestamp", zone=zone) == hours


def test_summer_time_moves_back_an_hour_once_its_zone_is_given(tmp_path):
    rows = _zoned("America/Denver", DAY, lambda t: f"{t:{ISO}}")[2:]
    file = save(tmp_path, [["time", "price_per_kwh"], *rows])
    assert read("price", file, time_zone="America/Denver") == pytest.approx(np.arange(24))
    assert read("price", file) == pytest.approx(np.arange(24) - 1)
    east = read("price", file, time_zone="America/Denver", zone="America/New_York")
    assert east == pytest.approx(np.arange(24) - 2)


def test_the_repeated_hours_column_of_a_row_a_day_is_used(tmp_path):
    names = ["H1", "H2", "H2DST", *(f"H{n}" for n in range(3, 25))]
    rows = [["Date", *names], ["2026-10-31", -25, -24, "", *range(-23, -1)]]
    rows += [["2026-11-01", *range(-1, 24)], ["2026-11-02", 24, 25, "", *range(26, 48)]]
    found = read("price", save(tmp_path, rows), 40, at=datetime(2026, 11, 1), unit="kWh")
    assert found == pytest.approx(np.arange(40))


def test_each_home_gets_its_own_column_or_rows(tmp_path):
    homes, load_kw = ("Oak 4", "elm", "h3"), np.abs(VALUES[:72].reshape(3, 24)) / 1000
    wide = [["time", "H3 (kW)", "spare (kW)", "oak 4_kW", "Elm \uff08kW\uff09"]]
    wide += [[t, c, 9, a, b] for t, (a, b, c) in zip(times(24), load_kw.T, strict=True)]
    long = [["meter", "time", "kWh"]]
    long += [[homes[n], t, load_kw[n, t.hour]] for t in times(24) for n in (2, 0, 1)]
    for rows in (wide, long):
        assert read("load", save(tmp_path, rows), homes=homes) == pytest.approx(load_kw)
        with pytest.raises(InputError, match='for some homes, but not for "h4"'):
            read("load", save(tmp_path, rows), homes=(*homes, "h4"))


def test_a_request_has_real_and_reactive_power_in_total_or_by_phase(tmp_path):
    rows = [["time", "Request (MW)", "Q (kvar)"], *([t, 1.5, -200] for t in times(24))]
    assert read("request", save(tmp_path, rows))[:, 0] == pytest.approx([1500, -200])
    file = save(
        tmp_path, [["time", "p_kw_2", "p_kw_1", "p_kw_3"], *([t, 2, 1, 4] for t in times(24))]
    )
    by_phase = read("request", file, per_phase=True)[:, 0]
    assert by_phase == pytest.approx([1, 2, 4, np.nan, np.nan, np.nan], nan_ok=True)
    assert read("request", file)[:, 0] == pytest.approx([7, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("name", "value"), [("Temperature (°F)", 77), ("Dry bulb [C]", 25), ("T_amb (K)", 298.15)]
)
def test_a_plain_weather_table_is_converted_and_its_sunshine_split(tmp_path, name, value):
    ghi = np.maximum(0, 850 * np.sin((np.arange(24) - 5.5) / 13 * np.pi)).round()
    rows = [
        ["time", "Dew point (C)", name, "GHI"],
        *([t, 9, value, ghi[t.hour]] for t in times(24)),
    ]
    place = {"latitude": 39.8, "longitude": -104.7, "zone": "America/Denver"}
    line = timeline("weather", save(tmp_path, rows), **place)
    assert means(line.outdoor_c) == pytest.approx([25] * 24)
    assert means(line.ghi_w_m2) == pytest.approx(ghi)
    direct = line.dni_w_m2 * np.cos(np.radians(line.sun_zenith_deg))
    assert direct + line.dhi_w_m2 == pytest.approx(line.ghi_w_m2)
    assert line.sun_zenith_deg[:1440].min() == pytest.approx(39.8 - 22.2, abs=0.2)
    assert line.warnings == ()
    (warning,) = timeline("weather", save(tmp_path, rows), **place | {"longitude": 104.7}).warnings
    assert "sunshine while the sun is down" in warning


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.integers(-(10**11), 10**11), st.sampled_from(["", ",", " ", "'"]), st.booleans())
def test_any_number_reads_back_with_any_marks(cents, group, comma):
    text = f"{cents / 100:,.2f}".replace(",", group)
    text = text.translate(str.maketrans(",.", ".,")) if comma else text
    assert numerals.parse(text, "," if comma else ".") == (cents / 100, "")


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_forms_gives_the_same_prices(tmp_path, seed):
    pick = random.Random(seed).choice
    minutes, write = pick([15, 30, 60]), pick([str, european, "${:,.2f}".format])
    spell, values = pick(SPELLINGS), np.random.default_rng(seed).normal(50, 900, 96).round(2)
    name = pick(["Price ($/MWh)", "LMP [EUR/MWh]", " price per mwh"])
    moments = times(96 * 60 // minutes, minutes, TIMES[0])
    rows = [[t.strftime(spell), write(values[(t - TIMES[0]) // HOUR])] for t in moments]
    if pick([True, False]):
        random.Random(seed).shuffle(rows)
    rows = [["Time", name], *rows]
    rows.insert(pick(range(len(rows))), pick([[], ["", ""]]))
    rows = [row[::-1] for row in rows] if pick([True, False]) else rows
    text = text_of(pick([[], [["Prices, hourly"], []]]) + rows, pick(",;\t"))
    raw = text.replace("\n", pick(["\n", "\r\n"])).encode(pick(["utf-8", "utf-8-sig", "utf-16"]))
    assert read("price", save(tmp_path, raw)) == pytest.approx(values[24:48] / 1000)


@pytest.mark.parametrize("seed", range(150))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path, seed):
    luck = random.Random(seed)
    form = FORMS[luck.choice(sorted(FORMS))]
    raw = bytearray(save(tmp_path, form).read_bytes())
    for _ in range(luck.choice([1, 3, 20])):
        at = int(len(raw) * luck.random() ** 2)
        raw[at : at + luck.choice([0, 1, 9])] = luck.choice([b"", b'"', b",", b"\n", b"\xff", b"9"])
    file = save(tmp_path, bytes(raw[: luck.choice([len(raw)] * 4 + [40, 900])]))
    try:
        assert np.isfinite(timeline("price", file).price_per_kwh).all()
    except InputError as error:
        assert str(file) in str(error)
