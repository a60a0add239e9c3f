"""The published interface: each federate's HELICS configuration, and each message's schema."""

import zlib
from pathlib import PurePath
from typing import Any

from feederflex.federates.wiring import (
    OEDISI_KEYS,
    OPTIONAL,
    TICK_S,
    Federate,
    senders,
    voltage_keys,
    window_s,
)
from feederflex.messages import FeederFlow, Message, Prediction
from feederflex.study import Study

VERSION = 1
"""Of the keys and the schemas. It rises only when a federate that worked would stop working."""
_UNITS = {
    "per_kwh": "per kWh",
    "per_kvarh": "per kvarh",
    "kvar_per_kw": "kvar/kW",
    "per_kw": "per kW",
    "kwh": "kWh",
    "kw": "kW",
    "kvar": "kvar",
    "pu": "pu",
    "a": "A",
    "c": "degC",
}


def unit_of(name: str) -> str | None:
    """The unit that ends a field's name."""
    return next((unit for end, unit in _UNITS.items() if f"_{name}".endswith(f"_{end}")), None)


def schema_name(kind: type[Message]) -> str:
    """Its schema is `helics_configs/messages/<name>.json`. Schemes may reuse each other's names."""
    _, package, *rest = kind.__module__.split(".")
    return f"{rest[0]}/{kind.__name__}" if package == "schemes" else kind.__name__


def message_schema(kind: type[Message]) -> dict[str, Any]:
    schema = kind.model_json_schema()
    schema["required"] = ["step", *schema.get("required", ())]
    del schema["properties"]["step"]["default"]
    for name, field in schema["properties"].items():
        field.pop("title", None)
        if unit := unit_of(name):
            field["unit"] = unit
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, "version": VERSION} | schema


def helics_config(study: Study, federate: Federate, port: int | None = None) -> dict[str, Any]:
    """What HELICS needs to create the federate. Each `info` names the message's schema.

    HELICS ignores `window_s`, `field_units` and `may_omit`, which are for the reader.
    """

    def entry(sender: Federate, kind: type[Message]) -> dict[str, Any]:
        units = {name: unit for name in kind.model_fields if (unit := unit_of(name))}
        return (
            {"key": sender.key(kind), "type": "string", "info": schema_name(kind)}
            | {"window_s": list(window_s(kind))}
            | ({"field_units": units} if units else {})
            | ({"may_omit": True} if kind in OPTIONAL else {})
        )

    publications = [entry(federate, kind) for kind in federate.role.sends]
    subscriptions = [
        entry(sender, kind)
        for kind in federate.role.receives
        for sender in senders(study, federate, kind)
        if sender != federate
    ]
    if federate.name == "feeder":
        publications += _boundary_publications(study)
        keys = [device.key for device in study.scenario.devices.values()]
        keys += filter(None, [study.scenario.transmission.voltage_key])
        subscriptions += [{"key": key} for key in dict.fromkeys(keys)]
    federation = study.scenario.federation
    port, patience_s = port or federation.port, federation.join_seconds
    if not federation.broker and federate.host == federation.host:
        patience_s = max(patience_s, study.silence_seconds)  # Our broker loads the study first.
    return {
        "name": federate.name,
        "core_type": "zmq",
        "core_init_string": f"--broker_address=tcp://{federation.broker or federation.host}"
        + (f" --broker_port={port}" if port else "")
        + f" --local_interface=tcp://{federate.host}"
        + f" --networktimeout={round(patience_s * 1000)}",
        "time_delta": TICK_S,
        "uninterruptible": True,
        "terminate_on_error": True,
        "publications": [publication | {"global": True} for publication in publications],
        "subscriptions": subscriptions,
    }


def study_facts(study: Study, federate: Federate) -> dict[str, Any]:
    """What a federate that cannot read the scenario needs to know of it."""
    time, homes = study.scenario.time, federate.homes(study)
    facts: dict[str, Any] = {
        "version": VERSION,
        "scheme": study.scenario.scheme,
        "start": time.start.isoformat(),
        "steps": time.steps,
        "step_s": 60 * time.step_minutes,
        "horizon_steps": time.horizon_steps,
        "homes": [study.roster.names[home] for home in homes],
        "home_points": [study.roster.points[home] for home in homes],
        "dwellings": study.roster.dwellings[homes].tolist(),
    }
    if {FeederFlow, Prediction} & {*federate.role.sends}:
        facts |= {"points": list(study.feeder.points), "branches": study.feeder.branch_names}
    return facts


def fingerprint(study: Study) -> str:
    """The same on each host that has the same scenario, wherever its files are."""

    def without_folders(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: without_folders(item) for key, item in value.items()}
        return PurePath(value).name if isinstance(value, str) else value

    tables = without_folders(study.scenario.model_dump(exclude={"federation", "federates"}))
    return f"study-{zlib.crc32(repr((tables, study.shards, study.roster.points)).encode()):08x}"


def vendor_config(study: Study, federate: Federate, port: int | None = None) -> dict[str, Any]:
    return helics_config(study, federate, port) | {"study": study_facts(study, federate)}


def _boundary_publications(study: Study) -> list[dict[str, Any]]:
    scenario = study.scenario
    found = [
        {"key": key, "type": "complex", "units": scenario.devices[name].voltage_unit}
        for name, key in voltage_keys(study).items()
    ]
    if key := scenario.transmission.load_key:
        found.append({"key": key, "type": "complex", "units": scenario.transmission.load_unit})
    if scenario.federation.oedisi:
        found += [{"key": key, "type": "string", "info": name} for name, key in OEDISI_KEYS.items()]
    return [entry | {"window_s": list(window_s(FeederFlow))} for entry in found]
