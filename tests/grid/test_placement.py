"""Where homes go by default, how large they are, and what they displace."""

import pytest
from small_feeders import TRUNK, WIRE, WIRINGS, WYE, load, write

from feederflex.grid import placement
from feederflex.scenario import load_study


def study_of(folder, text, *overrides):
    write(folder, text)
    return load_study(write(folder, 'feeder.master = "Master.dss"', "study.toml"), overrides)


@pytest.mark.parametrize(
    ("name", "homes", "left_kw"),
    [
        ("wye", {"a.1": 37, "a.2": 37, "a.3": 37, "b.2": 25}, [900 - 3 * 148, 200 - 100]),
        ("three-wire delta", {"e.1.2": 37, "f.2.3": 12}, [300 - 148, 100 - 48]),
        ("split phase, a load on each leg", {"h.1.2": 1}, [6 - 2.4, 4 - 1.6]),
        ("a neutral from the source", {"h.3.4": 2}, [20 - 8]),
    ],
)
def test_a_home_connects_as_each_load_does_and_takes_about_half(tmp_path, name, homes, left_kw):
    study = study_of(tmp_path, WIRINGS[name].text)
    assert dict(zip(study.roster.points, study.roster.dwellings, strict=True)) == homes
    assert study.new_feeder().background.nominal_kva.real == pytest.approx(left_kw)


def test_homes_displace_load_down_to_zero_and_never_generation(tmp_path):
    text = f"{WYE}New Load.solar bus1=a kw=-60 pf=1"
    study = study_of(tmp_path, text, "homes.dwellings=500", "feeder.load_scale=2")
    assert study.new_feeder().background.nominal_kva == pytest.approx([0, -120])


def test_a_large_feeder_gets_homes_along_its_length_and_on_every_phase(tmp_path):
    sections = (
        f"New Line.l{k} bus1={f'n{k - 1}' if k else 'a'} bus2=n{k} length=0.01 {WIRE}\n"
        f"New Load.l{k} bus1=n{k} kw=15\n"
        for k in range(120)
    )
    points = study_of(tmp_path, TRUNK + "".join(sections)).roster.points
    assert len(set(points)) == len(points) == placement.DEFAULT_MOST_HOMES
    for phase in "123":
        along = [int(point[1:-2]) for point in points if point.endswith(phase)]
        assert len(along) == pytest.approx(40, abs=3)
        assert sum(along) / len(along) == pytest.approx(60, abs=5)


def test_a_users_bus_or_point_becomes_live_connections(tmp_path):
    text = WIRINGS["split phase, a two-phase load"].text
    model = load(write(tmp_path, f"{text}New Line.odd bus1=a bus2=km3+200")).model
    assert placement.resolve(model, "H") == ["h.1.2"]
    assert placement.resolve(model, "a") == ["a.1", "a.2", "a.3"]
    assert placement.resolve(model, "A.1.3 + a.2.0") == ["a.3.1+a.2"]
    assert placement.resolve(model, "km3+200.1+km3+200.2") == ["km3+200.1+km3+200.2"]
    for text, why in (
        ("h.3", 'no live node "h.3"'),
        ("z", "no live bus"),
        ("a.1.1", "not a point"),
    ):
        with pytest.raises(ValueError, match=why):
            placement.resolve(model, text)
