"""Every scheme on one tiny study, through `feederflex compare`, and the pages in Chromium."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from click.testing import CliRunner
from files import save
from played import ODD_NAMES, baseline, play

from feederflex import read_results
from feederflex.commands import cli
from feederflex.results import views
from feederflex.results.render import parts, write_page
from feederflex.schemes import schemes
from feederflex.schemes.common.charts import figure, line
from feederflex.schemes.common.scheme import Chart
from support import command, plain_opendss, point_volts

TINY = ["time.steps=3", "time.horizon_steps=3", "time.step_minutes=60"]
TINY += ["homes.dwellings=20", "homes.ev.share=0.5", "federation.shards=1"]


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    out = tmp_path_factory.mktemp("compared") / "all schemes"
    homes = save(out.parent, [["name"], *([name] for name in ODD_NAMES)])
    keys = [*TINY, f"homes.table={homes}"]
    arguments = ["--schemes", ",".join(schemes()), "--out", out, *(f"--set={key}" for key in keys)]
    return out, command("feederflex", "compare", "ieee37-envelope", *arguments).stdout


def drawn(page, chart, axis="y"):
    """By name, the values of each trace that a chart now shows."""
    script = f"chart => chart.data.map(trace => [trace.name ?? '', Array.from(trace.{axis})])"
    return dict(page.locator(chart).evaluate(script))


def voltages(page):
    """By point, what the profile along the feeder now shows."""
    points, values = drawn(page, "#profile", "text"), drawn(page, "#profile")
    return {p: v for name in points for p, v in zip(points[name], values[name], strict=True)}


@pytest.mark.parametrize("scheme", schemes())
def test_each_schemes_slider_and_picker_show_its_tables(compared, visit, scheme):
    results = read_results(compared[0] / scheme)
    assert not [text for text in results.summary["warnings"] if "could not be drawn" in text]
    assert "error" not in results.summary["details"]
    page = visit(results.path / "report.html")
    assert page.locator("h1 + .verdict p").all_text_contents() == results.summary["verdict"]
    assert page.locator(".figure").count() == page.locator(".figure.js-plotly-plot").count() > 3

    for key, step in (("Home", 0), ("End", 2), ("ArrowLeft", 1)):
        page.press("#step", key)
        rows = results.voltages.query(f"step == {step}")
        assert page.text_content("#step-time") == f"{rows.time.iloc[0]:%H:%M}"
        assert voltages(page) == pytest.approx(rows.set_index("point").v_pu.to_dict(), abs=6e-5)

    for index, (_, rows) in list(enumerate(results.homes.groupby("home", sort=False)))[::-3]:
        page.select_option("#home", index=index)
        near = rows.p_kw.abs().max() / 500 + 1e-4
        assert drawn(page, "#home-power")["Net"][:3] == pytest.approx(list(rows.p_kw), abs=near)
        assert drawn(page, "#home-comfort")["Indoors"] == pytest.approx(
            list(rows.indoor_c), abs=0.06
        )

    for section in page.locator("section:has(.controls):has(.figure)").all():
        choices = section.locator("script").evaluate("s => JSON.parse(s.textContent).choices")
        if choices["slider"]:
            section.locator("input").press("End")
        else:
            section.locator("select").select_option(index=len(choices["names"]) - 1)
        shown = section.locator(".figure").evaluate("chart => chart.data.map(trace => trace.y)")
        for values, wanted in zip(shown, choices["y"][-1], strict=True):
            assert values[: len(wanted)] == wanted

    options = page.locator("#home option").all_text_contents()
    assert [text.split(" at ")[0] for text in options] == list(ODD_NAMES)
    assert page.evaluate("window.hacked") is None
    assert page.locator("main img, main b").count() == 0
    page.click("nav a[href='#warnings']")
    assert "homes have no point" in page.text_content("#warnings + ul")


@pytest.mark.parametrize("scheme", schemes())
def test_odd_names_of_a_real_run_stay_text_in_what_is_exported(compared, tmp_path, scheme):
    results = read_results(compared[0] / scheme)
    for flags in (["--csv"], ["--step", "1"]):
        done = CliRunner().invoke(cli, ["export", str(results.path), *flags, f"--out={tmp_path}"])
        assert done.exit_code == 0, done.output
    for name in (name for name, rows in results.items() if "home" in rows and len(rows)):
        with (tmp_path / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
            names = {row["home"] for row in csv.DictReader(file)}
        assert names == {*ODD_NAMES, "'=1+1"} - {"=1+1"}
    dss, rows = plain_opendss(tmp_path / "Master.dss"), results.voltages.query("step == 1")
    assert sum(name.startswith("home_") for name in dss.Loads.AllNames()) == len(ODD_NAMES)
    assert np.abs(point_volts(dss, rows.point) / rows.base_v - rows.v_pu).max() < 1e-4


def test_the_comparison_gives_each_schemes_own_figures(compared, visit):
    out, printed = compared
    table = pd.read_csv(out / "comparison.csv", index_col="scheme")
    page = visit(out / "report.html")
    assert list(table.index) == list(schemes()) == printed.splitlines()[0].split()
    peaks = next(row for row in printed.splitlines() if row.startswith("Peak")).split()[2:]
    assert page.locator("#measures tr", has_text="Peak").locator("td").all_text_contents() == peaks
    overlaid, first = drawn(page, ".figure >> nth=0"), read_results(out / "baseline")
    for scheme, peak in zip(schemes(), peaks, strict=True):
        run = read_results(out / scheme)
        assert run.summary["scheme"] == scheme
        assert peak == f"{run.head.p_kw.max():,.0f}"
        assert table.peak_export_kw[scheme] == pytest.approx(max(-run.head.p_kw.min(), 0))
        warmer_c = run.homes.query("step == 2").indoor_c - first.homes.query("step == 2").indoor_c
        apart_c = table.indoor_change_c[scheme] - table.indoor_change_c.baseline
        assert apart_c == pytest.approx(warmer_c.mean(), abs=1e-9)
        assert table.losses_kwh[scheme] == pytest.approx(run.head.losses_kw.sum())
        assert table.ev_shortfall_kwh[scheme] == pytest.approx(run.homes.ev_shortfall_kwh.sum())
        assert overlaid[scheme][:3] == pytest.approx(list(run.head.p_kw), rel=1e-5)
        same = ["home", "point", "dwellings", "load_kw"]
        pd.testing.assert_frame_equal(run.homes[same], first.homes[same])
        assert run.homes.ev_kwh.notna().sum() == 9
    links = page.locator("li a").evaluate_all("links => links.map(link => link.href)")
    assert links == [(out / scheme / "report.html").as_uri() for scheme in schemes()]


def test_odd_names_stay_text_and_a_phone_needs_no_sideways_scroll(stressed, visit):
    _, results = stressed
    page = visit(results.path / "report.html", width=360)
    options = page.locator("#home option").all_text_contents()
    assert [text.split(" at ")[0] for text in options] == list(ODD_NAMES)
    page.fill("#home-search", "=1+")
    assert page.locator("#home").evaluate("picker => picker.selectedIndex") == 1
    assert page.evaluate("window.hacked") is None
    assert page.locator("main img, main b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    step = page.locator("#step").input_value()
    audit = results.audit.iloc[int(step)]
    assert f"{audit.voltage_violations} voltage violations" in page.text_content("#step-words")
    with page.expect_download() as saved:
        page.locator("section:has(#violations) a[download]").click()
    episodes = pd.read_csv(io.BytesIO(Path(saved.value.path()).read_bytes()))
    assert len(episodes) == page.locator("section:has(#violations) tbody tr").count() > 0


def test_names_in_a_schemes_own_charts_and_tables_stay_text(tmp_path, visit):
    names = [name for name in ODD_NAMES if "\n" not in name]
    charts = [
        Chart("Lines", "", figure([line([0, 1], [1, 2], name, "blue") for name in names], "kW")),
        Chart("Bars", "", figure([go.Bar(x=names, y=np.ones(len(names)))], "kW")),
        Chart(names[0], names[3], pd.DataFrame({"home": names})),
    ]
    values = {"verdict": names, "tone": "", "about": "", "schemes": [], "measures": []}
    values |= {"title": names[0], "scenario": names[3], "csv": {"file": "", "csv": ""}}
    write_page(tmp_path / "page.html", "compare.html", charts=parts(charts), **values)
    page = visit(tmp_path / "page.html")
    assert page.locator(".legendtext").all_text_contents() == names
    assert page.locator(".figure >> nth=1").locator(".xtick").all_text_contents() == names
    assert page.locator("tbody td").all_text_contents() == names
    assert page.evaluate("window.hacked") is None


def test_a_study_past_the_budget_keeps_the_worst_step_and_home(tmp_path, visit, monkeypatch):
    monkeypatch.setattr(views, "MOST_FEEDER_VALUES", 500)
    monkeypatch.setattr(views, "MOST_HOME_VALUES", 700)
    study = baseline(
        *("time.steps=11", "time.step_minutes=60", "homes.count=30", "homes.dwellings=25"),
        *("homes.ev.share=0.03", "homes.ev.power_kw=0.01"),
    )
    results = play(study, tmp_path)
    page = visit(tmp_path / "report.html")
    assert max(voltages(page).values()) == pytest.approx(results.summary["v_max_pu"], abs=6e-5)
    (short,) = results.homes.query("ev_shortfall_kwh > 0").home
    assert page.locator("#home option:checked").text_content().startswith(short)
    text = " ".join(page.text_content("main").split())
    assert f"has {page.locator('#home option').count()} of the 30 homes" in text
    assert "of the 11 steps: the worst" in text


@pytest.mark.parametrize("steps", [0, 1])
def test_a_run_that_failed_at_once_still_has_a_page(tmp_path, visit, steps):
    results = play(baseline("homes.count=1"), tmp_path, steps=steps, cause="the <b>hems</b> died")
    assert results.summary["warnings"] == []
    page = visit(tmp_path / "report.html")
    assert "the <b>hems</b> died" in page.text_content(".verdict.bad")
    assert page.locator("#map.js-plotly-plot").count() == steps
