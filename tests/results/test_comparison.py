"""What `compare` refuses, and how it ends. test_pages.py runs it on every scheme."""

from dataclasses import replace

import pandas as pd
import pytest
from click.testing import CliRunner
from played import baseline, play

from feederflex import FeederflexError, read_results
from feederflex.commands import cli
from feederflex.federates import launch
from feederflex.results.comparison import Outcome, measures, verdict

TINY = ["--set=time.steps=2", "--set=homes.count=3"]


def compare(out, *arguments, code):
    words = ["compare", "--out", str(out), *TINY, *arguments]
    done = CliRunner().invoke(cli, words, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.output


@pytest.fixture
def ran(monkeypatch):
    """The schemes that were started. All but baseline fail with `ran.error`."""

    class Ran(list):
        error = FeederflexError("the aggregator stopped")

    def run_study(study, out):
        started.append(study.scenario.scheme)
        if study.scenario.scheme != "baseline":
            raise started.error
        return play(study, out).summary

    started = Ran()
    monkeypatch.setattr(launch, "run_study", run_study)
    return started


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--schemes", "baseline,envelop"], "there is no scheme 'envelop'"),
        (["--schemes", "baseline,envelope,Baseline"], "baseline is named twice"),
        (["--schemes", ""], "name two or more"),
        (["--set", "scheme=baseline"], "name two or more"),
        (["--set", "time.stpes=2"], 'did you mean "steps"'),
        (["--set", "envelope.communities=9"], "for envelope: "),
    ],
)
def test_bad_input_is_refused_before_anything_runs(tmp_path, ran, arguments, words):
    assert words in compare(tmp_path / "out", *arguments, code=2)
    assert not ran
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "name", ["report.html", "comparison.csv", "envelope/scenario.toml", "envelope"]
)
def test_a_users_own_file_is_refused_before_anything_runs(tmp_path, ran, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    compare(tmp_path, code=2)
    assert not ran
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize("error", [FeederflexError("it broke"), ValueError("it broke")])
def test_a_scheme_that_fails_leaves_the_others_results(tmp_path, ran, error):
    ran.error = error
    play(baseline("time.steps=1", "homes.count=3"), tmp_path / "envelope")  # An earlier run's.
    for _ in range(2):
        printed = compare(tmp_path, "--schemes", "envelope,baseline", code=1)
    assert "envelope did not finish" in printed
    table = pd.read_csv(tmp_path / "comparison.csv", index_col="scheme")
    assert table.status.to_dict() == {"envelope": "failed", "baseline": "complete"}
    assert pd.isna(table.cost.envelope)
    assert table.cost.baseline == pytest.approx(read_results(tmp_path / "baseline").summary["cost"])
    assert "it broke" in (tmp_path / "report.html").read_text("utf-8")


def test_an_interrupt_starts_no_further_scheme(tmp_path, ran):
    ran.error = FeederflexError("it was interrupted")
    assert "no scheme held" in compare(tmp_path, "--schemes", "envelope,baseline", code=1)
    assert ran == ["envelope"]


def test_a_scheme_that_shed_load_is_not_named_the_cheapest(tmp_path):
    study = baseline("time.steps=1", "homes.count=3")
    summary = play(study, tmp_path).summary

    def outcome(name, **changes):
        scenario = study.scenario.model_copy(update={"scheme": name})
        return Outcome(replace(study, scenario=scenario), summary | changes)

    outcomes = [
        outcome("baseline", adjusted_cost=9.0, indoor_change_c=-1.0),
        outcome("fair", adjusted_cost=7.0, indoor_change_c=1.5),
        outcome("harsh", adjusted_cost=1.0, details={"unserved_kwh": 3.0}),
        outcome("reckless", adjusted_cost=0.0, overloads=2),
    ]
    words = " ".join(verdict(outcomes))
    assert "Of 4 schemes, baseline and fair held" in words
    assert "harsh held the limits, but 3 kWh of load was shed." in words
    assert "reckless broke the limits, with 2 overloads." in words
    assert "fair had the lowest like-for-like cost: 7.00, against 9.00 for baseline" in words
    assert "Rooms ended 2.5 °C warmer under fair than under baseline." in words
    assert dict(measures(outcomes))["Load shed, kWh"][2] == ("3.00", "mixed")
