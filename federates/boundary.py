"""The feeder's plain HELICS values: other vendors' devices, transmission, and OEDISI."""

import cmath
import json
from typing import Any

from feederflex.errors import FeederflexError
from feederflex.federates.link import Link, MissingError, Plain
from feederflex.federates.wiring import FEEDER_S, OEDISI_KEYS, voltage_keys
from feederflex.inputs.federation import KVA_PER
from feederflex.messages import FeederFlow
from feederflex.plant import FeederPlant
from feederflex.study import Study

_PLAUSIBLE_SOURCE_PU = (0.5, 1.5)


class Boundary:
    def __init__(self, study: Study, link: Link, plant: FeederPlant) -> None:
        self._study, self._link, self._plant = study, link, plant
        self._devices = []
        for name, device in study.scenario.devices.items():
            source = link.plain(device.key, f"devices.{name}.key")
            kva = _scale(source, device.unit, KVA_PER, f"devices.{name}.unit")
            self._devices.append((name, device, source, -kva if device.generator else kva))
        self._source, settings = None, study.scenario.transmission
        if settings.voltage_key:
            self._source = link.plain(settings.voltage_key, "transmission.voltage_key")
            unit = settings.voltage_unit or (None if self._source.unit else "V")
            pu = {"V": 1 / plant.source_base_v, "kV": 1e3 / plant.source_base_v, "pu": 1.0}
            self._pu = _scale(self._source, unit, pu, "transmission.voltage_unit")
        self.listens = bool(self._devices or self._source)

    def read(self, final: bool) -> None:
        """Give the plant the latest values. The `final` ones of a step must be that step's."""
        drawn: dict[str, complex] = {}
        for name, device, source, kva in self._devices:
            value = self._value(source, final, device.hold, f"devices.{name}")
            point = self._study.device_points[name]
            drawn[point] = drawn.get(point, 0) + kva * (value or 0j)
        self._plant.device_kva = drawn
        if self._source:
            hold = self._study.scenario.transmission.hold
            if (value := self._value(self._source, final, hold, "transmission")) is not None:
                v_pu = abs(value) * self._pu
                if not _PLAUSIBLE_SOURCE_PU[0] <= v_pu <= _PLAUSIBLE_SOURCE_PU[1]:
                    raise FeederflexError(
                        f"{self._source.about} gave {v_pu:.4g} pu in step {self._link.step}, where"
                        f" 1 pu is {self._plant.source_base_v:.0f} V from line to neutral; check"
                        " transmission.voltage_unit"
                    )
                self._plant.feeder.source_pu = v_pu

    def _value(self, source: Plain, final: bool, hold: bool, table: str) -> complex | None:
        step = self._link.step
        if final and (source.value is None or not (source.fresh or hold)):
            advice = f"; if its last one should stand, set {table}.hold = true"
            raise MissingError(
                f"{source.about} sent no value for step {step} before {FEEDER_S:g} s into it"
                + ("" if source.value is None else advice)
            )
        # HELICS gives -1e49 for what is not a number.
        if source.value is not None and not (
            cmath.isfinite(source.value) and abs(source.value) < 1e40
        ):
            raise FeederflexError(f"{source.about} sent {source.value} in step {step}")
        source.fresh &= not final
        return source.value

    def publish(self, flow: FeederFlow) -> None:
        scenario, plant = self._study.scenario, self._plant
        for name, key in voltage_keys(self._study).items():
            volts, base_v = plant.voltage(self._study.device_points[name])
            per = {"V": 1.0, "kV": 1e3, "pu": base_v}[scenario.devices[name].voltage_unit]
            self._link.publish(key, volts / per)
        if scenario.transmission.load_key:
            kva = complex(flow.head_p_kw.sum(), flow.head_q_kvar.sum())
            self._link.publish(
                scenario.transmission.load_key, kva / KVA_PER[scenario.transmission.load_unit]
            )
        if scenario.federation.oedisi:
            time = scenario.time.at(self._link.step).isoformat()
            for name, message in _oedisi(plant).items():
                self._link.publish(OEDISI_KEYS[name], json.dumps(message | {"time": time}))


def _scale(source: Plain, stated: str | None, scales: dict[str, float], place: str) -> float:
    """HELICS converts no complex value, so no subscription names a unit and this converts all."""
    declared = scales.get(source.unit)
    if source.unit and declared is None and not stated:
        raise FeederflexError(
            f'{source.about} is in "{source.unit:.20}"; give {place} one of {", ".join(scales)}'
        )
    if stated and declared and declared != scales[stated]:
        raise FeederflexError(f"{source.about} is in {source.unit}, but {place} is {stated}")
    if scale := scales[stated] if stated else declared:
        return scale
    raise FeederflexError(f"{source.about} declares no unit; set {place}")


def _oedisi(plant: FeederPlant) -> dict[str, dict[str, Any]]:
    volts = plant.node_volts()
    draws = plant.terminal_kva()
    names = {"ids": [node for _, node, _ in draws], "equipment_ids": [name for name, *_ in draws]}
    return {
        "VoltagesMagnitude": {"values": [abs(v) for v in volts.values()], "ids": list(volts)}
        | {"units": "V"},
        "PowersReal": {"values": [kva.real for *_, kva in draws], "units": "kW"} | names,
        "PowersImaginary": {"values": [kva.imag for *_, kva in draws], "units": "kVAR"} | names,
    }
