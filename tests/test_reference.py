"""The pages that list a scenario's keys and the results' columns are in step with the code."""

import re
import runpy

from played import baseline, play

from feederflex.homes.catalogue import DEVICES
from support import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def test_the_scenario_reference_is_what_the_schema_gives():
    wanted = runpy.run_path(str(ROOT / "docs/reference.py"))["page"]()
    assert page("scenario.md") == wanted, "run: .venv/bin/python docs/reference.py"


def test_the_table_of_device_keys_has_each_key_and_its_default():
    listed = dict(re.findall(r"^\| `(\w+\.\w+)` \| (.*?) \|", page("homes.md"), re.M))
    assert listed == {
        f"{kind.name}.{name}": " to ".join(dict.fromkeys(f"{end:g}" for end in spec.default))
        for kind in DEVICES
        for name, spec in kind.parameters().items()
    }


def test_each_table_and_each_key_of_the_summary_is_described(tmp_path):
    results = play(baseline("homes.count=1", "time.steps=1"), tmp_path)
    named = set(re.findall(r"`(\w+)`", page("results.md") + page("report.md")))
    assert {*results, *results.summary} - named == set()
