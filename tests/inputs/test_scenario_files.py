"""Scenario files as people save them, and the limits on a study's size."""

import pytest
from files import save, times

from feederflex import InputError
from feederflex.scenario import load_scenario, load_study, scenario_text, shipped_scenarios

TEXT = '# Étude\n[time]\nsteps = 4\n[feeder]\nmaster = "ieee13"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_unicode_in_any_form_with_windows_lines_is_read(tmp_path, encoding):
    scenario = load_scenario(save(tmp_path, TEXT.replace("\n", "\r\n").encode(encoding)))
    assert (scenario.time.steps, scenario.feeder.master) == (4, "ieee13")


def test_an_empty_file_is_a_scenario_once_set_gives_it_keys(tmp_path):
    file = save(tmp_path, "", "scenario.toml")
    assert load_scenario(file, ["feeder.master=ieee13"]).feeder.master == "ieee13"
    with pytest.raises(InputError, match="it is empty"):
        load_scenario(file)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT.encode("cp1252"), "line 1: this is not UTF-8"),
        ('feeder.master = "C:\\Users\\me\\Master.dss"', "write a path with /"),
        ("scheme = \u201cbaseline\u201d", "use straight quotation marks"),
        ('scheme =\u00a0"baseline"', "replace the no-break space"),
        ("```toml\nseed = 1\n```", "take out the lines of backticks"),
        ("feeder.load_scale = 0,5", "write decimals with a point"),
        ("control.guarantee = False", "write true or false"),
        ("scheme = baseline", "put text in quotation marks"),
        ('inputs.price = { file = "data.csv", colum = "a" }', 'did you mean "column"'),
        ("time.steps = 200_001", "time.steps: should be less than or equal to 200000"),
        ("homes.count = 1_000_001", "homes.count: should be less than or equal to 1000000"),
        ("[time]\nsteps = 100_000\nstep_minutes = 60", "4,167 days; the limit is 6 years"),
        ("#" * 10_600_000, "it has 11 MB, and the limit is 10 MB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_slip_or_a_limit_is_named(tmp_path, content, words):
    with pytest.raises(InputError) as caught:
        load_study(save(tmp_path, content))
    assert words in str(caught.value)


def test_the_faults_of_keys_and_of_all_files_come_in_one_message(tmp_path):
    save(tmp_path, [["time", "price"], *([t, 1] for t in times(24))], "price.csv")
    save(tmp_path, "", "weather.csv")
    text = 'sed = 2\n[inputs]\nprice = "price.csv"\nweather = "weather.csv"'
    with pytest.raises(InputError) as caught:
        load_study(save(tmp_path, text, "scenario.toml"))
    keys = [problem.split(":")[0] for problem in caught.value.problems]
    assert keys == ["sed", "inputs.weather", "inputs.price"]


def test_paths_follow_the_file_and_those_after_set_the_working_folder(tmp_path, monkeypatch):
    (study := tmp_path / "study").mkdir()
    beside, here = save(study, "", "a.csv"), save(tmp_path, "", "a.csv")
    file = save(study, 'inputs.price = "a.csv"', "scenario.toml")
    monkeypatch.chdir(tmp_path)
    price = load_scenario(file, ["inputs.price.unit=MWh"]).inputs.price
    assert (price.file, price.unit) == (str(beside), "MWh")
    assert load_scenario(file, ["inputs.price=a.csv"]).inputs.price.file == str(here)
    both = load_scenario(file, ["inputs.load=a.csv"]).inputs
    assert (both.price.file, both.load.file) == (str(beside), str(here))


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_scenario_written_with_its_defaults_reads_back_the_same(tmp_path, name):
    scenario = load_scenario(name)
    again = load_scenario(save(tmp_path, scenario_text(scenario, defaults=True)))
    assert again.model_dump() == scenario.model_dump()
