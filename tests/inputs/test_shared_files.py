"""The files in ../shared/data, and pvlib's typical year, against the values stated for them."""

import csv
import io
import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from files import means, read, save, text_of, timeline, workbook
from played import baseline, play

import feederflex
from feederflex.inputs.weather import BUILT_IN
from support import shared


def rows_of(file):
    return list(csv.reader(io.StringIO(file.read_text("utf-8-sig"))))


def inputs_table(out, start, steps, *keys):
    study = baseline(f"time.start={start}", f"time.steps={steps}", "homes.count=2", *keys)
    return play(study, out).inputs.set_index("time")


def test_a_run_has_the_meters_load_and_the_zones_price(tmp_path):
    prices = {"file": shared("data/made_up_prices_by_zone.csv"), "where": {"Name": "NORTH"}}
    keys = {"inputs.load": shared("data/made_up_meter.csv"), "inputs.price": prices}
    keys |= {"scheme": "baseline", "homes.count": 3, "time.start": "2026-07-10T07:00:00"}
    results = feederflex.run("ieee37-envelope", tmp_path, keys | {"time.steps": 29})
    inputs = results.inputs.set_index("time")
    assert inputs.base_load_kw["2026-07-10 07:00"] == pytest.approx(1.56)
    assert inputs.price_per_kwh["2026-07-10 14:00"] == pytest.approx(0.09150)
    assert list(results.homes.query("step == 0").load_kw) == pytest.approx([7 * 1.56] * 3)
    assert any("read as month-first" in text for text in results.summary["warnings"])


def test_a_row_a_day_gives_each_hour_its_price(tmp_path):
    key = f"inputs.price={shared('data/made_up_prices_wide.csv')}"
    prices = inputs_table(tmp_path, "2026-07-10T05:45:00", 6, key).price_per_kwh
    assert list(prices) == pytest.approx([0.0265, *[0.02840] * 4, 0.02909])


@pytest.mark.parametrize("year", [2026, 1988])
def test_an_epw_file_serves_any_year(tmp_path, year):
    file, keys = shared("data/denver_tmy3_jan01-14.epw"), ["time.step_minutes=60"]
    found = inputs_table(tmp_path, f"{year}-01-03T06:00:00", 12, f"inputs.weather={file}", *keys)
    # Hour 7 of the file ends at 07:00. Its sunshine is the hour's, and its temperature the end's.
    hours = {int(row[3]): row for row in rows_of(file)[8:] if row[2] == "3"}
    ghi = [float(hours[n][13]) for n in range(7, 19)]
    outdoor_c = [(float(hours[n - 1][6]) + float(hours[n][6])) / 2 for n in range(7, 19)]
    assert list(found.ghi_w_m2) == pytest.approx(ghi, abs=1e-6)
    assert list(found.outdoor_c) == pytest.approx(outdoor_c)
    assert max(ghi) > 200


def test_an_nsrdb_file_has_instants_of_its_own_year(tmp_path):
    file, keys = shared("data/nsrdb_fortcollins_14d.csv"), ["time.step_minutes=30"]
    found = inputs_table(tmp_path, "2018-01-05T09:00:00", 8, f"inputs.weather={file}", *keys)
    names, *rows = rows_of(file)[2:]
    values = np.array(rows, float)[4 * 48 + 18 :][:9]
    for column, name in (("ghi_w_m2", "GHI"), ("outdoor_c", "Temperature")):
        own = values[:, names.index(name)]
        assert list(found[column]) == pytest.approx((own[1:] + own[:-1]) / 2)
    with pytest.raises(feederflex.InputError, match="let year = 2018 stand for the study's year"):
        timeline("weather", file, datetime(2026, 1, 5))
    moved = timeline("weather", file, datetime(2026, 1, 5, 9), year=2018)
    assert means(moved.ghi_w_m2, 4, 30) == pytest.approx(list(found.ghi_w_m2))


def test_the_tmy3_year_is_hottest_on_10_july_and_coldest_on_5_february():
    year = timeline("weather", BUILT_IN, datetime(2026, 1, 1, 1), 8759, unit="C")
    days = np.append(np.full(60, np.nan), year.outdoor_c)[: 365 * 1440].reshape(365, -1)
    hottest, coldest = np.nanmean(days, axis=1).argmax(), np.nanmean(days, axis=1).argmin()
    assert str(np.datetime64("2026-01-01") + hottest) == "2026-07-10"
    assert str(np.datetime64("2026-01-01") + coldest) == "2026-02-05"
    assert year.warnings == ()


def _commas(rows):
    return [[re.sub(r"^(\$?-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]


def _typed(rows):
    def cell(text):
        return float(text) if re.fullmatch(r"-?\d+(\.\d+)?", text) else text or None

    return [map(cell, row) for row in rows]


RESAVED = {
    "byte-order mark": lambda rows, top: text_of(rows).encode("utf-8-sig"),
    "utf-16 with tabs": lambda rows, top: text_of(rows, "\t").encode("utf-16"),
    "code page": lambda rows, top: text_of([["Relevé"], *rows]).encode("cp1252"),
    "windows lines": lambda rows, top: text_of(rows).replace("\n", "\r\n"),
    "semicolons": lambda rows, top: text_of(_commas(rows), ";"),
    "upper case": lambda rows, top: (
        [[f" {c.upper()} " for c in r] for r in rows[:top]] + rows[top:]
    ),
    "titles": lambda rows, top: [["Exported", "2026-08-01"], [], *rows],
    "empty rows": lambda rows, top: [part for row in rows for part in (row, [""] * len(row))],
    "reversed": lambda rows, top: rows[:top] + rows[top:][::-1],
    "workbook": lambda rows, top: workbook(Data=_typed(rows)),
}


@pytest.mark.parametrize("form", RESAVED)
def test_the_made_up_files_keep_their_values_when_saved_again(tmp_path, form):
    def again(name, top):
        return save(tmp_path, RESAVED[form](rows_of(shared(f"data/made_up_{name}.csv")), top))

    assert read("load", again("meter", 5), minutes=15)[28] == pytest.approx(1.56)
    zones = read("price", again("prices_by_zone", 2), where={"Name": "NORTH"})
    assert zones[14] == pytest.approx(0.09150)
    assert read("price", again("prices_wide", 1))[6] == pytest.approx(0.02840)


@pytest.mark.parametrize("form", RESAVED)
@pytest.mark.parametrize("kind", ["EPW", "NSRDB", "TMY3"])
def test_weather_files_keep_their_values_when_saved_again(tmp_path, kind, form):
    names = {"EPW": "denver_tmy3_jan01-14.epw", "NSRDB": "nsrdb_fortcollins_14d.csv"}
    top = {"EPW": 8, "NSRDB": 3, "TMY3": 2}[kind]
    rows = rows_of(shared(f"data/{names[kind]}") if kind in names else Path(BUILT_IN))[: top + 96]
    start = datetime(2018, 1, 1, 6)
    clean = timeline("weather", save(tmp_path, rows, "clean.csv"), start)
    again = timeline("weather", save(tmp_path, RESAVED[form](rows, top)), start)
    for field in ("outdoor_c", "ghi_w_m2", "dni_w_m2", "dhi_w_m2", "sun_zenith_deg"):
        assert means(getattr(again, field)) == pytest.approx(means(getattr(clean, field)))
    assert means(clean.ghi_w_m2).max() > 150


def test_an_epw_header_of_another_length_loses_no_hour(tmp_path):
    rows, start = rows_of(shared("data/denver_tmy3_jan01-14.epw"))[:60], datetime(2026, 1, 1, 1)
    for header in (rows[:1], [*rows[:4], ["# checked in May"], *rows[4:8]]):
        found = timeline("weather", save(tmp_path, header + rows[8:]), start)
        assert means(found.outdoor_c)[0] == pytest.approx((-18.0 - 16.6) / 2)


def test_a_schedule_without_times_needs_a_start_a_column_and_a_unit():
    file = shared("data/resstock_schedule_7d.csv")
    with pytest.raises(feederflex.InputError, match=r"give start = .* and interval_minutes"):
        read("load", file)
    keys = {"interval_minutes": 15, "column": "occupants", "unit": "kW"}
    line = timeline("load", file, datetime(2026, 7, 11), start="2026-07-10T00:00:00", **keys)
    wanted = [float(row[0]) for row in rows_of(file)[97:193]]
    assert means(line.load_kw[0], minutes=15) == pytest.approx(wanted)
