"""`homes.table`: a row for each home."""

import numpy as np
import pytest
from files import save, text_of, workbook
from played import ODD_NAMES, baseline

from feederflex import InputError
from feederflex.homes import table
from feederflex.homes.table import read_homes
from feederflex.inputs.sources import File
from feederflex.scenario import load_study
from support import command

ROWS = [
    ["name", "point", "dwellings", "pv_peak_kw", "battery", "ev", "water_heater_volume_l"],
    ["Müller", "738.1.2", 2, 5.5, "yes", "yes", 1200],
    ["Café, Zoë", "741.3.1", 1, 0, "no", "no", 200.5],
    ["Oak 4", "701", 12, 7.25, "yes", "no", 250],
]
WORDS = ["Home ID", "BUS", "Dwellings", "PV peak (kW)", "Battery", "EV", "Water heater volume [l]"]
COMMAS = [[str(c).replace(".", ",") if isinstance(c, float) else c for c in row] for row in ROWS]
FORMS = {
    "clean": ROWS,
    "code page": text_of(ROWS).encode("cp1252"),
    "utf-16": text_of(ROWS, "\t").encode("utf-16"),
    "stray byte": text_of([["Homes ?"], *ROWS]).encode().replace(b"?", b"\xff"),
    "semicolons": text_of(COMMAS, ";"),
    "words": [WORDS, *ROWS[1:]],
    "titles and total": [["Our homes"], [], *ROWS, ["Total", "", 15, 12.75]],
    "row of units": [ROWS[0], ["", "", "-", "kW", "", "", "l"], *ROWS[1:]],
    "true and false": text_of(ROWS).replace("yes", "TRUE").replace(",no", ",False"),
    "workbook": workbook(Homes=ROWS),
}


def roster_of(file, *keys):
    return baseline(f"homes.table={file}", *keys).roster


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_homes(tmp_path, form):
    listed = read_homes(File(file=str(save(tmp_path, FORMS[form]))))
    listed.check()
    assert listed.names == ("Müller", "Café, Zoë", "Oak 4")
    assert (listed.points, listed.dwellings) == (["738.1.2", "741.3.1", "701"], [2, 1, 12])
    has = [list(listed.has[name]) for name in ("pv", "battery", "ev")]
    assert has == [[1, 0, 1], [1, 0, 1], [1, 0, 0]]
    assert list(listed.given["pv"]["peak_kw"]) == [5.5, 0, 7.25]
    assert list(listed.given["water_heater"]["volume_l"]) == [1200, 200.5, 250]


def test_the_scenario_fills_what_the_table_leaves_out(tmp_path):
    roster = roster_of(save(tmp_path, ROWS), "homes.battery.capacity_kwh=13.5")
    assert roster.points[:2] == ("738.1.2", "741.3.1")
    assert sorted(roster.points[2].split("+")) == ["701.1.2", "701.2.3", "701.3.1"]
    capacity_kwh = roster.sizes["battery"]["capacity_kwh"]
    assert list(capacity_kwh) == pytest.approx([13.5, np.nan, 13.5], nan_ok=True)
    assert list(roster.sizes["pv"]["peak_kw"]) == pytest.approx([5.5, np.nan, 7.25], nan_ok=True)
    assert not np.isnan(roster.sizes["hvac"]["power_kw"]).any()


def test_init_writes_a_table_that_gives_exactly_the_generated_homes(tmp_path):
    keys = ["homes.count=9", "homes.ev.share=0.4", "homes.battery.share=0.5"]
    command("feederflex", "init", tmp_path / "a", "--homes-table", *(f"--set={k}" for k in keys))
    moved = (tmp_path / "a").rename(tmp_path / "b")
    listed, drawn = load_study(moved, ["seed=7"]).roster, baseline(*keys).roster
    np.testing.assert_equal(vars(listed), vars(drawn))


def test_odd_names_survive_writing_and_reading(tmp_path):
    table.write_homes(tmp_path / "homes.csv", baseline("homes.count=6", names=ODD_NAMES).roster)
    assert roster_of(tmp_path / "homes.csv").names == ODD_NAMES
    assert '"\'=1+1"' in (tmp_path / "homes.csv").read_text("utf-8")


def test_all_faults_are_listed_with_their_line_and_column(tmp_path):
    rows = [["name", "point", "dwellings", "pv_peak_kw", "battery", "batery_power_kw"]]
    rows += [["a", "999", 1.5, -2, "maybe", 1], ["A", "738.1.2", 1, 3, "no", 1]]
    with pytest.raises(InputError) as caught:
        roster_of(save(tmp_path, rows))
    for words in (
        'unknown column "batery_power_kw"; did you mean "battery_power_kw"?',
        'line 3, column "name": "A" is the name on line 2 too',
        'line 2, column "dwellings": 1.5 is not a whole number',
        'line 2, column "pv_peak_kw": -2 is not within 0 to',
        'line 2, column "battery": "maybe" is neither yes nor no',
        'line 2, column "point": ',
    ):
        assert words in str(caught.value)


def test_a_name_in_another_code_page_or_with_a_stray_byte_is_not_garbled(tmp_path):
    file = save(tmp_path, text_of([["name", "point"], ["Иванов", "701"]]).encode("cp1251"))
    with pytest.raises(InputError, match='give encoding = "cp1251"'):
        roster_of(file)
    assert roster_of(file, "homes.table.encoding=cp1251").names == ("Иванов",)
    with pytest.raises(InputError, match=r"line 4, .* a damaged character"):
        roster_of(save(tmp_path, text_of(ROWS).encode().replace(b"Oak", b"O\xe4k")))


def test_a_table_past_the_limit_is_refused(tmp_path):
    file = save(tmp_path, "name,point\n" + "a,701\n" * (table.MAX_HOMES + 1))
    with pytest.raises(InputError, match="it has 1,000,001 homes; the limit is 1,000,000"):
        roster_of(file)
