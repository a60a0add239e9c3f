"""Ports, brokers and hosts. All of it is on loopback, or in network namespaces of its own."""

import socket
import subprocess
import sys

import pandas as pd
import pytest
from trials import FAULTY, SMALL, free_port, prepare, processes, started, until

import feederflex
from support import ENV, command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the trials read /proc")

STUDY = """
time = { start = 2026-07-10T12:00:00, steps = 2, horizon_steps = 2 }
homes = { count = 6, dwellings = 20 }
federation.shards = 2
"""
SPLIT = """
federation.host = "10.0.0.1"
federates.hems_2.host = "10.0.0.2"
federates.homes_2.host = "10.0.0.2"
federates.grid.host = "10.0.0.2"
"""
TWO_HOSTS = """
set -e
ip link set lo up
unshare -n sleep 600 >/dev/null 2>&1 & far=$!
trap 'kill $far' EXIT
while [ "$(readlink /proc/$far/ns/net)" = "$(readlink /proc/$$/ns/net)" ]; do sleep 0.1; done
ip link add name near type veth peer name far netns $far
ip address add 10.0.0.1/24 dev near
ip link set dev near up
nsenter -t $far -n sh -ec '
  ip link set lo up; ip address add 10.0.0.2/24 dev far; ip link set dev far up
  cd far; feederflex federate' & other=$!
feederflex run near
wait $other
"""


def listening(folder):
    lines = subprocess.check_output(["ss", "-Hltnp"], text=True).splitlines()
    ours = [line for line in lines if any(f"pid={pid}," in line for pid in processes(folder))]
    return {line.split()[3].rpartition(":")[0] for line in ours}


def test_two_studies_run_at_once_on_loopback_and_a_third_on_a_used_port_harms_neither(tmp_path):
    one, two, three = (tmp_path / name for name in ("one", "two", "three"))
    port = f"federation.port = {free_port()}"
    with started(prepare("run", "waits", one, port), one) as first:
        assert until((one / "fault-time").exists)
        assert listening(one) == {"127.0.0.1"}
        refused = command(*prepare("helics", "none", three, port), cwd=three, code=1).stdout
        assert "`port = ...` under [federation]" in refused
        with started(prepare("run", "none", two), two) as second:
            assert second.wait(300) == 0
        (one / "go-on").touch()
        assert first.wait(300) == 0
    pd.testing.assert_frame_equal(*(feederflex.read_results(each).homes for each in (one, two)))


def test_a_port_in_use_says_how_to_change_it(tmp_path):
    port = free_port()
    (tmp_path / "scenario.toml").write_text(f"{SMALL}federation.port = {port}")
    with socket.create_server(("127.0.0.1", port)):
        refused = command("feederflex", "run", tmp_path, code=2).stderr
    assert f"port {port}" in refused
    assert "`port = ...` under [federation]" in refused


def test_a_study_joins_a_given_broker(tmp_path):
    port = free_port()
    given = f'federation.broker = "127.0.0.1"\nfederation.port = {port}'
    (tmp_path / "scenario.toml").write_text(SMALL + given)
    broker = ["helics_broker", "-f4", f"--port={port}", "--local_interface=tcp://127.0.0.1"]
    with started(broker, tmp_path) as theirs:
        command("feederflex", "run", tmp_path)
        assert theirs.wait(60) == 0
    assert feederflex.read_results(tmp_path).summary["steps"] == 4


def test_the_death_of_a_federate_that_someone_else_started_is_found_by_its_silence(tmp_path):
    external = f"federates.hems.external = true\nfederation.port = {free_port()}"
    (tmp_path / "scenario.toml").write_text(SMALL + external)
    command("feederflex", "init", tmp_path)
    with started(["python", FAULTY, "helics_configs/hems.json", "killed"], tmp_path):
        assert "hems stopped answering" in command("feederflex", "run", tmp_path, code=1).stderr
    assert feederflex.read_results(tmp_path).summary["steps"] == 2


def test_a_study_split_over_two_network_namespaces_gives_the_same_results(tmp_path):
    if subprocess.run(["sh", "-c", "unshare -rn ip link add type veth"]).returncode:
        pytest.skip("this user cannot make a network namespace")
    for name, text in {"whole": STUDY, "near": STUDY + SPLIT, "far": STUDY + SPLIT}.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "scenario.toml").write_text(text)
    words = ["unshare", "-rn", "sh", "-c", TWO_HOSTS]
    subprocess.run(words, cwd=tmp_path, env=ENV, check=True, timeout=600)
    split, whole = feederflex.read_results(tmp_path / "near"), feederflex.run(tmp_path / "whole")
    assert split.summary["steps"] == 2
    for table in whole:
        pd.testing.assert_frame_equal(split[table], whole[table], check_exact=True)
