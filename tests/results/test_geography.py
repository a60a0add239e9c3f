import itertools

import numpy as np
import pytest

from feederflex.grid.survey import survey
from feederflex.inputs.scenario import Feeder
from feederflex.results.geography import geography, one_line
from support import plain_opendss, shared

FEEDER = """Clear
New Circuit.t basekv=12.47 bus1=Head
New Line.a bus1=Head bus2=A length=2 units=km
New Line.b bus1=A bus2=B length=1 units=mi
New Line.c bus1=A bus2=C length=500 units=m
New Line.tie bus1=Head bus2=B length=1 units=m
Open Line.tie 1
New Load.b bus1=B kv=12.47 kw=100
New Load.c bus1=C kv=12.47 kw=100
Set voltagebases=[12.47]
Calcvoltagebases
"""


def located(master):
    found = geography(survey(Feeder(master=str(master))))
    return found, {bus: tuple(found.xy[row]) for bus, row in found.buses.items()}


@pytest.mark.parametrize(
    ("command", "name", "text"),
    [
        ("BusCoords (My Places.TXT) ! where", "my places.txt", "HEAD, 5, 6\n// no\na 7 8\nb\t9\t1"),
        (
            "Redirect more.dss",
            "more.dss",
            "SetBusXY head 5 6\nsetbusxy bus=a x=7 y=8\nSetBusXY b 9 1",
        ),
        (
            "Buscoords xy.csv",
            "xy.csv",
            "\ufeffbus,x,y\r\nhead,5,6\r\na,7,8\r\nb,9,1\r\nc,nan,\r\nz,1,1\r\n",
        ),
    ],
)
def test_buses_lie_at_their_coordinates_or_at_the_nearest_upstream(tmp_path, command, name, text):
    (tmp_path / "Master.dss").write_text(FEEDER + command)
    (tmp_path / name).write_text(text, "utf-8", newline="")
    found, xy = located(tmp_path / "Master.dss")
    assert (found.surveyed, xy) == (True, {"head": (5, 6), "a": (7, 8), "b": (9, 1), "c": (7, 8)})


def test_distance_follows_closed_lines_in_their_own_units(tmp_path):
    (tmp_path / "Master.dss").write_text(FEEDER + "Buscoords missing.csv")
    found, xy = located(tmp_path / "Master.dss")
    km = {bus: found.distance[row] for bus, row in found.buses.items()}
    assert km == pytest.approx({"head": 0, "a": 2, "b": 3.609344, "c": 2.5})
    assert (found.surveyed, found.in_km, len(set(xy.values()))) == (False, True, 4)


def test_coordinates_are_those_that_opendss_reads():
    master = shared("feeders/13Bus/IEEE13Nodeckt.dss")
    dss, (_, xy) = plain_opendss(master), located(master)
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        assert not dss.Bus.Coorddefined() or xy[bus] == (dss.Bus.X(), dss.Bus.Y())


@pytest.mark.parametrize("seed", range(20))
def test_no_two_buses_or_lines_of_a_diagram_meet(seed):
    luck, size = np.random.default_rng(seed), 60
    parent = np.array([0, *(luck.integers(max(bus - 2 - seed, 0), bus) for bus in range(1, size))])
    xy = one_line(np.arange(size), parent)
    assert len(np.unique(xy, axis=0)) == size
    assert (xy[1:, 0] == xy[parent[1:], 0] + 1).all()
    for a, b in itertools.combinations(range(1, size), 2):
        if xy[a, 0] == xy[b, 0]:
            assert (xy[a, 1] - xy[b, 1]) * (xy[parent[a], 1] - xy[parent[b], 1]) >= 0
