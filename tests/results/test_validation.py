"""`validate` as a function, a command and a page."""

import json

import numpy as np
import pytest
from small_feeders import TRUNK, WIRINGS, WYE, fingerprint, write

from feederflex import InputError, validate
from support import command, shared


def row_of(found, model, change):
    return next(r for r in found.rows if (r["model"], r["load_change"]) == (model, change))


def test_the_errors_are_those_of_a_closed_form(tmp_path):
    """Behind a resistance, `v = (1 + sqrt(1 - 4 r p)) / 2` per unit. Here `r p` is 0.1."""
    text = (
        "New Circuit.c phases=1 bus1=s.1 basekv=1 r1=0 x1=1e-7 r0=0 x0=1e-7\n"
        "New Line.l phases=1 bus1=s.1 bus2=a.1 rmatrix=[1] xmatrix=[0] cmatrix=[0]\n"
        "New Load.l phases=1 bus1=a.1 kv=1 kw=100 pf=1 vminpu=0.5"
    )
    found = validate(write(tmp_path, text))
    for change in (0.1, 0.2, 0.5):
        before, after = (1 + np.sqrt(1 - 0.4 * np.array([1, 1 + change]))) / 2
        error_pu = before - 0.1 * change / np.sqrt(0.6) - after
        row = row_of(found, "jacobian", change)
        assert (row["worst_point"], row["worst_case"][-2:]) == ("a.1", "up")
        assert row["max_error_pu"] == pytest.approx(error_pu, rel=1e-3)
        for key in ("max_current_error_a", "max_head_error_kw"):
            assert row[key] == pytest.approx(1e3 * error_pu, rel=1e-3)
    assert (found.recommended_model, found.recommended_margin_pu) == ("jacobian", 0.001)


@pytest.mark.parametrize(
    "name",
    [
        *("ieee13", "ieee37", "ieee123"),
        *("13Bus/IEEE13Nodeckt.dss", "37Bus/ieee37.dss", "123Bus/IEEE123Master.dss"),
    ],
)
def test_jacobian_is_close_on_the_ieee_feeders(name):
    found = validate(shared(f"feeders/{name}") if "/" in name else name)
    assert row_of(found, "jacobian", 0.2)["max_error_pu"] <= 0.0025
    assert (len(found.rows), found.skipped, found.unsolved) == (12, {}, [])


def test_a_case_that_ac_cannot_solve_is_reported_and_not_counted(tmp_path):
    found = validate(write(tmp_path, f"{TRUNK}New Load.l bus1=a kw=21000 pf=1 vminpu=0 vlowpu=0"))
    lost = [case["case"] for case in found.unsolved if case["load_change"] == 0.5]
    row = row_of(found, "jacobian", 0.5)
    assert "all loads up" in lost
    assert row["cases"] == 16 - len(lost)
    assert row["worst_case"] not in lost
    assert "all loads up by 50%" in found.advice()[-1]


def test_the_command_prints_json_and_writes_a_page(tmp_path, visit):
    text = f"{WIRINGS['a mesh'].text}New Load.<i>x bus1=a.1 phases=1 kv=0.24 kw=0.01"
    master, page = write(tmp_path / "feeder", text), tmp_path / "out" / "validation.html"
    before = fingerprint(master.parent)
    done = command("feederflex", "validate", master, "--json", "--out", page.parent)
    printed = json.loads(done.stdout)
    assert printed == json.loads(validate(master).to_json())
    assert (printed["points"], list(printed["skipped"])) == (6, ["lindistflow", "decoupled"])
    assert [row["load_change"] for row in printed["rows"]] == [0.1, 0.2, 0.5] * 2
    assert fingerprint(master.parent) == before
    shown = visit(page)
    assert shown.locator(".js-plotly-plot").count() == 2
    assert shown.locator("tbody tr").count() == 6
    assert "load.<i>x" in shown.inner_text("main")


def test_the_command_prints_a_table_and_its_advice():
    printed = command("feederflex", "validate", "ieee13").stdout
    row = row_of(validate("ieee13"), "decoupled", 0.5)
    assert f"50%  {row['max_error_pu']:.5f}" in printed
    assert 'Use feeder.linear_model = "jacobian"' in printed


def test_a_wrong_feeder_or_place_is_refused(tmp_path):
    master, mine = write(tmp_path, WYE), write(tmp_path, "mine", "validation.html")
    for feeder, out, why in (
        ("ieee14", None, "no such file; shipped feeders: bw69"),
        (tmp_path, None, "is a folder; .* such as .*Master.dss"),
        (master, tmp_path, "exists and is not a validation page"),
        (master, master, "is a file, not a folder"),
    ):
        with pytest.raises(InputError, match=why):
            validate(feeder, out)
    assert mine.read_text() == "mine"
