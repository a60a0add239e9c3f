"""The published interface is in step with the code, and a stranger's message must fit it."""

import importlib
import json
import pkgutil
import re

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederflex import InputError
from feederflex.federates.broker import choose_port
from feederflex.federates.fit import Fit, parse
from feederflex.federates.interface import message_schema, schema_name
from feederflex.federates.launch import check_wiring
from feederflex.federates.publish import COMMAND, published
from feederflex.federates.runner_files import RunnerFiles, write_runner_files
from feederflex.messages import (
    FeederFlow,
    FeederOrders,
    HomePower,
    HomeRecord,
    Message,
    Prediction,
    Record,
    Setpoints,
)
from feederflex.plant import FeederPlant, HomesPlant
from feederflex.scenario import load_study
from feederflex.schemes import schemes
from feederflex.schemes.envelope.messages import Request
from support import ROOT

CONFIGS = ROOT / "helics_configs"
SMALL = ["homes.count=2", "time.steps=1", "federation.shards=1"]


@pytest.fixture(scope="module")
def study():
    return load_study("ieee37-envelope", SMALL)


def test_the_published_files_are_what_the_code_gives():
    files = [ROOT / "runner.json", ROOT / "docs/interface.md", *CONFIGS.rglob("*.json")]
    found = {file.relative_to(ROOT).as_posix(): file.read_text("utf-8") for file in files}
    wanted = published()
    odd = sorted(path for path in found | wanted if found.get(path) != wanted.get(path))
    assert odd == [], f"run: .venv/bin/{COMMAND}"


@pytest.mark.parametrize("scheme", schemes())
def test_each_role_and_message_of_a_scheme_is_published(scheme):
    """If not, `Scheme.variants` lacks the setting that brings it in."""
    folders = [CONFIGS] * (scheme == "envelope") + list(CONFIGS.glob(f"{scheme}*"))
    loops = importlib.import_module(f"feederflex.federates.{scheme}")
    roles = {found.name for found in pkgutil.iter_modules(loops.__path__)}
    assert roles <= {file.stem for folder in folders for file in folder.glob("*.json")}

    def below(base):
        return [kind for own in base.__subclasses__() for kind in (own, *below(own))]

    kinds = [kind for kind in below(Message) if schema_name(kind).startswith(f"{scheme}/")]
    assert {kind.__name__ for kind in kinds if hasattr(kind, "key")} == {
        file.stem for file in (CONFIGS / "messages" / scheme).glob("*.json")
    }


def test_each_key_names_a_valid_schema():
    configs = [
        json.loads(f.read_bytes()) for f in CONFIGS.rglob("*.json") if "messages" not in f.parts
    ]
    named = {key["info"] for c in configs for key in (*c["publications"], *c["subscriptions"])}
    assert "Setpoints" in named
    for name in named:
        schema = json.loads((CONFIGS / "messages" / f"{name}.json").read_bytes())
        jsonschema.Draft202012Validator.check_schema(schema)
        assert schema["version"] == 1


def test_our_own_messages_pass_an_independent_validator_and_fit_the_study(study):
    homes, feeder = HomesPlant(study), FeederPlant(study)
    orders = Setpoints(homes=list(study.roster.names), devices={"pv_kw": np.array([np.nan, -1])})
    messages = [homes.state, feeder.settle(0, homes.state), orders, power := homes.run(0, orders)]
    for message in (*messages, feeder.solve(power)):
        schema = json.loads((CONFIGS / f"messages/{type(message).__name__}.json").read_bytes())
        jsonschema.validate(json.loads(message.model_dump_json()), schema)
        assert list(Fit(study).problems(message)) == []


JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 9) | st.floats(-9, 9) | st.just("h1"),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("pv_kw"), inner),
    max_leaves=4,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from(["devices", "p_kw", "round", "other"]), JSON, max_size=2))
def test_what_the_schema_refuses_the_reader_refuses(fields):
    fields = {"step": 0, "homes": ["h1"], **fields}
    message, problems = parse(Setpoints, json.dumps(fields))
    assert (message is None) == bool(problems)
    if not jsonschema.Draft202012Validator(message_schema(Setpoints)).is_valid(fields):
        assert message is None


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        (Setpoints, "{'step': 0}", "Invalid JSON"),
        (Setpoints, "[" * 100_000, "Invalid JSON"),
        (Setpoints, b"\x80\x04K\x01.", "Invalid JSON"),  # A pickle.
        (Setpoints, '{"homes": ["h1"], "p_kw": [NaN]}', "p_kw.0: Input should be a finite"),
        (Setpoints, '{"homes": ["h1"], "p_kw": [1e999]}', "p_kw.0: Input should be a finite"),
        (Setpoints, '{"homes": ["h1"], "p_kw": ["1"]}', "p_kw.0: Input should be a valid number"),
        (Setpoints, '{"homes": ["h1"], "p_kw": [1, 2]}', "p_kw has 2 rows for 1 homes"),
        (Setpoints, '{"homes": ["../h1"]}', "'../h1' is not a home"),
        (Setpoints, '{"homes": ["h1"], "devices": {"pv": [1]}}', "'pv' is not one of"),
        (Request, '{"head": [100]}', "head has 1 values, not 2"),
        (Prediction, '{"v_pu": [1]}', "v_pu has 1 values for"),
        (FeederOrders, '{"p_kw": {"701.1 kw=1": 1}}', "not an injection point"),
        (FeederOrders, '{"served": {"s701a kw=1": 1}}', "not a load"),
        # A controller cannot write the measurements by which it is judged.
        (Record, '{"head": {"p_kw": 0}}', "'p_kw' is not a controller's column"),
        (Record, '{"tables": {"audit": {"overloads": [0]}}}', "'audit' is not a table of this"),
        (HomeRecord, '{"homes": ["h1"], "columns": {"indoor_c": [21]}}', "not a controller's"),
        (HomePower, '{"homes": [], "p_kw": [], "q_kvar": [], "readings": {"point": []}}', "not a"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str | bytes) else None,
)
def test_a_bad_message_is_refused_with_its_cause(study, kind, text, words):
    message, problems = parse(kind, text)
    assert words in "; ".join(problems or Fit(study).problems(message))


def test_no_name_in_a_flow_reaches_an_exported_script_unless_the_study_has_it(study):
    homes, feeder = HomesPlant(study), FeederPlant(study)
    feeder.settle(0, homes.state)
    flow = feeder.solve(homes.run(0, Setpoints(homes=list(study.roster.names))))
    flow = FeederFlow(**dict(flow) | {"changes": {"extra.701.1 kv=1.kw": 1.0}})
    assert "is not an injection point" in "".join(Fit(study).problems(flow))


def test_nothing_that_hears_helics_can_unpickle_or_evaluate():
    banned = re.compile(r"\b(import (pickle|marshal|shelve)|(?<![.\w])(eval|exec)\(|shell=True)")
    files = [*(ROOT / "federates").rglob("*.py"), *(ROOT / "src/feederflex/schemes").rglob("*.py")]
    files += [ROOT / "src/feederflex" / name for name in ("messages.py", "plant.py")]
    assert [file.name for file in files if banned.search(file.read_text("utf-8"))] == []


def test_all_wiring_problems_are_listed_at_once():
    keys = ["federates.hem.exec=x", "federates.auditor.exec=x", "federates.homes_3.host=localhost"]
    keys += ["federates.grid.host=192.0.2.1", "transmission.load_key=feeder/flow"]
    with pytest.raises(InputError) as error:
        check_wiring(load_study("ieee37-envelope", [*SMALL, *keys]))
    for words in (
        "5 problems",
        'mean "hems"',
        "it stays",
        "no such shard",
        "can reach",
        "two uses",
    ):
        assert words in str(error.value)


def test_each_study_folder_has_a_port_of_its_own_unless_others_must_find_it(study, tmp_path):
    ports = [choose_port(study, tmp_path / f"{number}/results") for number in range(20)]
    assert len(set(ports)) > 15
    assert ports[0] == choose_port(study, tmp_path / "0/results")
    waiting = load_study("ieee37-envelope", [*SMALL, "federates.meter.external=true"])
    assert choose_port(waiting, tmp_path) == 23404


def test_edited_runner_files_are_read_back_and_survive_init(study, tmp_path):
    write_runner_files(study, tmp_path, "scenario.toml")
    runner, config = tmp_path / "runner.json", tmp_path / "helics_configs/feeder.json"
    runner.write_text(re.sub(r"feederflex federate grid[^\"]*", "my-grid", runner.read_text()))
    write_runner_files(study, tmp_path, "scenario.toml")
    files = RunnerFiles(tmp_path)
    assert files.entries["grid"]["exec"] == "my-grid"
    assert files.apply(study).scenario.federates["grid"].external
    longer = files.apply(load_study("ieee37-envelope", [*SMALL, "time.steps=2"]))
    with pytest.raises(InputError, match=r"grid\.json is older than the scenario"):
        files.check(longer, "feeder")
    config.write_text(config.read_text().replace("feeder/flow", "feeder/flows"))
    with pytest.raises(InputError, match="feeder/flows, which feeder does not publish"):
        files.check(files.apply(study), "feeder")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "is not JSON"),
        ('{"roles": [], "federates": 3}', "must be a list"),
        ('{"roles": [], "federates": [{"name": "a"}]}', "each with a name and an exec"),
    ],
)
def test_a_broken_runner_file_gets_one_clear_error(tmp_path, text, words):
    (tmp_path / "runner.json").write_text(text)
    with pytest.raises(InputError, match=rf"runner\.json.*{words}"):
        RunnerFiles(tmp_path)
