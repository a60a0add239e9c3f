"""`feederflex inspect`"""

import pytest
from click.testing import CliRunner
from files import read, save, times

from feederflex.commands import cli
from feederflex.inputs.weather import BUILT_IN
from feederflex.scenario import load_scenario


def inspect(*arguments, code=0):
    done = CliRunner().invoke(cli, ["inspect", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return [" ".join(line.split()) for line in done.output.splitlines()]


def test_it_shows_the_unit_the_interval_the_span_the_gaps_and_the_values(tmp_path):
    rows = [[t, 0.25 + t.hour] for t in times(96, 15) if t.hour != 5]
    lines = inspect(save(tmp_path, [["Start", "Usage (kWh)"], *rows[::-1]]), "--all")
    assert {"Read as load", "Interval 15 minutes", "2026-07-10 23:45 93"} <= set(lines)
    assert "Span 2026-07-10 00:00 to 2026-07-11 00:00" in lines
    assert 'Values load_kw from "Usage (kWh)" (kWh per interval), held over each interval' in lines
    assert any(line.startswith("Gaps 1, the first from 2026-07-10 05:00 to") for line in lines)


def test_it_asks_each_open_question_and_gives_a_line_for_the_scenario(tmp_path):
    rows = [[t, zone, 40 + extra] for t in times(24) for zone, extra in (("A", 0), ("B", 5))]
    file = save(tmp_path, [["time", "Price Zone", "price"], *rows])
    assert sum(line.startswith("Ambiguous") for line in inspect(file)) == 2
    lines = inspect(file, "--set", "where.Price Zone=B", "--set", "unit=MWh")
    assert not any(line.startswith("Ambiguous") for line in lines)
    (key,) = (line.removeprefix("Scenario ") for line in lines if line.startswith("Scenario"))
    keys = load_scenario(save(tmp_path, key, "scenario.toml")).inputs.price
    assert read("price", **keys.model_dump(exclude_none=True)) == pytest.approx([0.045] * 24)


@pytest.mark.parametrize(
    ("kind", "names"),
    [("request", ["p_request_kw"]), ("weather", ["temp (C)", "ghi"]), ("price", ["EUR/MWh"])],
)
def test_the_columns_tell_what_a_file_is(tmp_path, kind, names):
    rows = [["time", *names], *([t, *[1] * len(names)] for t in times(24))]
    assert f"Read as {kind}" in inspect(save(tmp_path, rows))


def test_it_knows_a_typical_year_and_a_table_of_homes(tmp_path):
    assert "Format TMY3, which serves any year" in inspect(BUILT_IN)
    lines = inspect(save(tmp_path, [["name", "bus", "ev"], ["a", 701, "yes"], ["b", 702, ""]]))
    assert "Device ev: 1 yes, 1 as in [homes]" in lines


def test_a_file_that_it_cannot_place_or_find_is_bad_input(tmp_path):
    file = save(tmp_path, [["time", "x"], *([t, 1] for t in times(3))])
    assert "give --as" in inspect(file, code=2)[0]
    assert "no such file" in inspect(tmp_path / "none.csv", code=2)[0]
