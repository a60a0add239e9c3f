import json

from support import command

SHORT = ["--set", "time.steps=2", "--set", "time.horizon_steps=3", "--set", "homes.count=12"]


def test_a_study_folder_runs_under_helics(tmp_path):
    study = tmp_path / "my study"
    command("feederflex", "init", study, *SHORT, "--set", "federation.port=9100")
    command("helics", "run", "--path", study / "runner.json")
    summary = json.loads((study / "results" / "summary.json").read_text())
    assert (summary["status"], summary["steps"], summary["homes"]) == ("complete", 2, 12)
