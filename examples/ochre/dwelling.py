"""NREL's OCHRE in the role `homes`: its sample dwelling, with a roof and a battery, for each home.

The battery and the roof follow their set points, and the rest runs on OCHRE's own controls. It
runs in an environment of its own, and imports nothing of feederflex.

    python dwelling.py CONFIG
"""

import json
import sys
from datetime import datetime, timedelta
from pathlib import Path

import helics
from ochre import Dwelling
from ochre.utils import default_input_path

SAMPLES = Path(default_input_path)
BATTERY_KWH = 13.5
EQUIPMENT = {"battery_kw": "Battery", "pv_kw": "PV"}  # OCHRE too takes consumption as positive.
HOMES_S = 1.0


def build(study, name):
    return Dwelling(
        name=name,
        start_time=datetime.fromisoformat(study["start"]).replace(year=2018),  # The sample's year.
        time_res=timedelta(minutes=1),
        duration=timedelta(seconds=study["steps"] * study["step_s"]),
        hpxml_file=str(SAMPLES / "Input Files" / "bldg0112631-up00.xml"),
        hpxml_schedule_file=str(SAMPLES / "Input Files" / "bldg0112631_schedule.csv"),
        weather_file=str(SAMPLES / "Weather" / "USA_CO_Denver.Intl.AP.725650_TMY3.epw"),
        Equipment={
            "Battery": {"capacity_kwh": BATTERY_KWH, "capacity": 5, "soc_init": 0.5},
            "PV": {"capacity": 10, "tilt": 20, "azimuth": 0},
        },
        save_results=False,
        verbosity=3,
        seed=1,
    )


def run_step(dwelling, minutes, orders_kw):
    """One dwelling's mean powers."""
    rows = [
        dwelling.update({EQUIPMENT[name]: {"P Setpoint": kw} for name, kw in orders_kw.items()})
        for _ in range(minutes)
    ]
    columns = {"p_kw": "Total Electric Power (kW)", "q_kvar": "Total Reactive Power (kVAR)"}
    columns |= {name: f"{device} Electric Power (kW)" for name, device in EQUIPMENT.items()}
    return {name: sum(row[column] for row in rows) / minutes for name, column in columns.items()}


def main(path):
    config = json.loads(Path(path).read_text())
    study = config["study"]
    homes, counts = study["homes"], study["dwellings"]
    dwellings = [build(study, home) for home in homes]
    federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
    orders = federate.get_subscription_by_index(0)
    federate.enter_executing_mode()

    def states():
        return {
            "indoor_c": [each.envelope.indoor_zone.temperature for each in dwellings],
            "battery_kwh": [
                each.equipment["Battery"].soc * BATTERY_KWH * count
                for each, count in zip(dwellings, counts, strict=True)
            ],
        }

    def publish(key, step, **fields):
        message = {"step": step, "homes": homes, **fields}
        federate.publications[f"{config['name']}/{key}"].publish(json.dumps(message))

    power = {"p_kw": [0.0] * len(homes), "q_kvar": [0.0] * len(homes)}
    for step in range(study["steps"]):
        if step:
            federate.request_time(step * study["step_s"])
        publish("state", step, states=states(), **power)
        federate.request_time(step * study["step_s"] + HOMES_S)
        message, means = json.loads(orders.string), {}
        if message["step"] != step:
            raise RuntimeError(f"no set points came for step {step}")
        for home, dwelling, count in zip(homes, dwellings, counts, strict=True):
            row = message["homes"].index(home)
            own = {
                name: values[row] / count
                for name, values in message.get("devices", {}).items()
                if name in EQUIPMENT and values[row] is not None
            }
            for name, mean in run_step(dwelling, study["step_s"] // 60, own).items():
                means.setdefault(name, []).append(mean * count)
        power = {name: means.pop(name) for name in power}
        publish("power", step, readings=means | states(), **power)
    federate.disconnect()


if __name__ == "__main__":
    main(sys.argv[1])
