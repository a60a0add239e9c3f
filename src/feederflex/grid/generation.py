"""The feeder's own PV systems, generators and storage through a study.

Each one's output depends on the time alone, so that every copy of the feeder agrees on it.
"""

from collections.abc import Mapping
from datetime import datetime
from functools import cache, partial

import numpy as np

from feederflex.grid.engine import Engine
from feederflex.grid.script import quoted
from feederflex.grid.shapes import Shape, read_shape

# Half a sine wave from 06:00 to 18:00, in minutes.
_CLEAR_DAY = Shape(
    np.maximum(-np.cos((np.arange(1440) + 0.5) * np.pi / 720), 0), interval_hours=1 / 60
)
_PROPERTIES = {"pvsystem": ("irradiance",), "generator": ("kw", "kvar"), "storage": ("kw",)}


def shape_name(engine: Engine, kind: str) -> str:
    """The shape that the active device follows, if any."""
    if kind == "generator" and engine.value("status").lower() == "fixed":
        return ""
    if kind == "storage" and engine.value("dispmode").lower() != "follow":
        return ""
    return engine.value("yearly") or engine.value("daily")


class Generation:
    def __init__(self, engine: Engine) -> None:
        self._engine, read = engine, cache(partial(read_shape, engine))
        self._devices: dict[str, tuple[Shape, complex]] = {}
        self.state: dict[str, float] = {}
        """What is set now, by `class.name.property`. It is NaN until a time is set."""
        for kind, keys in _PROPERTIES.items():
            for name in engine.each_named(kind):
                if (shape := shape_name(engine, kind)) or kind == "pvsystem":
                    full = [
                        float(engine.value(k)) for k in (["kwrated"] if kind == "storage" else keys)
                    ]
                    self._devices[name] = read(shape) if shape else _CLEAR_DAY, complex(*full)
                    self.state |= dict.fromkeys(_keys(name), np.nan)

    def set_time(self, start: datetime, minutes: int) -> None:
        for name, (shape, full) in self._devices.items():
            now = complex(shape.power(full, start, minutes))
            values = dict(zip(_keys(name), (now.real, now.imag), strict=False))
            if any(self.state[key] != value for key, value in values.items()):
                self.state |= values
                self._engine.run(_edit(name, values))

    def commands(self, state: Mapping[str, float]) -> list[str]:
        return [_edit(name, state) for name in self._devices]


def _keys(name: str) -> list[str]:
    return [f"{name}.{key}" for key in _PROPERTIES[name.partition(".")[0]]]


def _edit(name: str, state: Mapping[str, float]) -> str:
    values = (f"{key.rpartition('.')[2]}={state[key]!r}" for key in _keys(name))
    # A unit that still followed its shape would ignore the power that it is given.
    obey = "dispmode=external " * name.startswith("storage.")
    return f"Edit {quoted(name)} {obey}{' '.join(values)}"
