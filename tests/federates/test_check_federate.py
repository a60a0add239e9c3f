"""`feederflex check-federate` passes a sound federate, and lists all of an unsound one's faults."""

import sys

from support import ROOT, command

CONTROLLER = ROOT / "examples/controller/controller.py"
SLOPPY = """
import json, sys, helics
config = json.load(open(sys.argv[1]))
homes, (state, power) = config["study"]["homes"], config["publications"]
state["type"] = "double"
config["subscriptions"].append({"key": "hems/set_points"})
federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
federate.enter_executing_mode()
for step in range(3):
    federate.request_time(900 * step + (2.5 if step == 2 else 1))
    each = [2500.0] * len(homes)
    message = {"step": step, "homes": homes, "p_kw": each, "readings": {"pv_kw": [3] * len(homes)}}
    federate.publications[power["key"]].publish(json.dumps(message))
federate.disconnect()
"""


def test_the_example_controller_has_no_fault():
    words = ["hems", "--set=scheme=baseline", "--", sys.executable, CONTROLLER, "{config}"]
    done = command("feederflex", "check-federate", *words)
    assert done.stdout == "No fault as hems under baseline, in 3 steps.\n"


def test_every_fault_is_listed_at_once(tmp_path):
    (tmp_path / "sloppy.py").write_text(SLOPPY)
    words = ["homes", "--set=scheme=baseline", "--", sys.executable, "sloppy.py", "{config}"]
    done = command("feederflex", "check-federate", *words, cwd=tmp_path, code=1)
    assert done.stderr.splitlines() == [
        "Error: 6 faults as homes under baseline:",
        "  keys: nobody publishes hems/set_points; there is hems/setpoints",
        "  types: homes/state is double, not string",
        "  timing: homes/power came late: it is due before 2 s into the step (first in step 2)",
        "  schema: homes/power is malformed: q_kvar: Field required (first in step 0)",
        "  units: homes/power has p_kw far too large to be in kW (first in step 0)",
        "  signs: homes/power has a positive readings.pv_kw: generation is negative"
        " (first in step 0)",
    ]
