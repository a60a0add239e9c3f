"""A broken federate never hangs or fakes a run. benchmarks/failures.py has the whole matrix."""

import json
import subprocess
import sys

import pytest
from trials import SMALL, trial

import feederflex
from support import BIN, ENV, command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the trials read /proc")


@pytest.mark.parametrize(
    ("way", "fault", "steps", "words"),
    [
        ("run", "raises", 2, "hems ended with code 1: RuntimeError: the optimiser diverged"),
        ("run", "exits-early", 2, "hems sent no setpoints for step 2: it left early"),
        ("run", "vanishes", 2, "hems exited early, without leaving the federation"),
        ("run", "never-joins", 0, "hems did not join within 10 s (federation.join_seconds)"),
        ("run", "stalls", 2, "hems did not advance time for 5 s"),
        ("run", "duplicate-name", 0, "duplicate"),
        ("run", "oversized", 2, "hems sent a setpoints that is oversized"),
        ("run", "kill-all", 2, "it was interrupted"),
        ("helics", "stale", 2, "hems sent a stale setpoints in step 2"),
        ("edited", "killed", 2, "hems was killed by SIGKILL"),
    ],
)
def test_a_fault_ends_the_run_with_its_cause_and_keeps_the_finished_steps(
    tmp_path, way, fault, steps, words
):
    ended = trial(way, fault, tmp_path)
    assert (ended.code != 0, ended.left) == (True, [])
    assert fault == "kill-all" or (words in ended.error and "hems" in ended.error)
    assert "Traceback" not in ended.output
    found = feederflex.read_results(tmp_path)
    assert (found.summary["status"], list(found.head.step)) == ("failed", list(range(steps)))
    assert words in found.summary["cause"]
    assert not list(tmp_path.glob("results/.*"))


def test_an_exception_in_a_federate_of_ours_stops_the_run_with_its_message(tmp_path):
    (tmp_path / "scenario.toml").write_text(SMALL)
    (tmp_path / "sitecustomize.py").write_text(
        "from feederflex.plant import HomesPlant\n"
        "run = HomesPlant.run\n"
        "HomesPlant.run = lambda self, step, orders: run(self, step, orders) if step < 2 else 1 / 0"
    )
    env = ENV | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([BIN / "feederflex", "run", tmp_path], env=env, capture_output=True)
    assert done.returncode == 1
    assert done.stderr.decode().splitlines() == [
        "Error: homes stopped: ZeroDivisionError: division by zero",
        f"Kept 2 finished steps in {tmp_path / 'results'}.",
    ]


def test_a_pause_is_survived_and_ctrl_c_then_loses_neither_old_results_nor_new_steps(tmp_path):
    paused = trial("run", "pause:feeder:5", tmp_path, "federation.heartbeat_seconds = 1")
    assert (paused.code, paused.summary["status"]) == (0, "complete")
    before = {file: file.read_bytes() for file in (tmp_path / "results").glob("*.*")}
    ended = trial("run", "ctrl-c", tmp_path)
    assert (ended.code, ended.error, ended.left) == (1, "Error: it was interrupted", [])
    assert {file: file.read_bytes() for file in before} == before
    assert list(feederflex.read_results(tmp_path / "results/failed").head.step) == [0, 1]
    command("feederflex", "run", tmp_path, "--set=federates={}")
    assert not (tmp_path / "results/failed").exists()


@pytest.mark.parametrize("size", ["24k", "1m"], ids=["while it runs", "while it saves"])
def test_a_full_disk_gives_a_clear_error(tmp_path, size):
    (tmp_path / "scenario.toml").write_text(SMALL)
    (tmp_path / "disk").mkdir()
    mount = f"mount -t tmpfs -o size={size} none disk"
    if subprocess.run(["sh", "-c", f"unshare -rm {mount}"], cwd=tmp_path).returncode:
        pytest.skip("this user cannot make a mount namespace")
    script = f"{mount}; feederflex run . --out disk; echo $?; ls -A disk"
    done = subprocess.run(
        ["unshare", "-rm", "sh", "-c", script],
        cwd=tmp_path,
        env=ENV,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "1\n"
    assert done.stderr.startswith("Error: the disk of disk is full")
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ({"value": "nan"}, "depot (depot/p) sent (nan+0j) in step 0"),
        ({}, "depot (depot/p) sent no value for step 1"),
    ],
)
def test_a_plain_value_that_cannot_be_used_is_never_taken_for_a_power(tmp_path, value, words):
    key = {"key": "depot/p"}
    publication = key | {"type": "double", "units": "kW", "global": True}
    point = key | {"time": 0, "value": value.get("value", 5)}
    (tmp_path / "p.json").write_text(json.dumps({"publications": [publication], "points": [point]}))
    (tmp_path / "scenario.toml").write_text(
        SMALL + 'federates.depot.exec = "helics_player p.json --name depot"\n'
        'devices.depot = { key = "depot/p", point = "740" }'
    )
    assert words in command("feederflex", "run", tmp_path, code=1).stderr
