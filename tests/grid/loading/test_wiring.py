"""Each kind of wiring: what is watched on it, its voltage bases, and its repairs."""

import numpy as np
import pytest
from small_feeders import (
    BASES,
    SERVICE,
    SOURCE,
    TRUNK,
    WIRE,
    WIRINGS,
    WYE,
    gap_pu,
    head_kw,
    load,
    notes,
    solved_plainly,
    ungrouped,
    write,
)

WRONG_BASES = "Set VoltageBases=[115 66]\nCalcVoltageBases"
DELTA = f"{TRUNK}New Transformer.t buses=[a d] conns=[d d] kvs=[12.47 0.48] kvas=[500 500]"


@pytest.mark.parametrize("bases", [BASES, "", WRONG_BASES], ids=["stated", "missing", "wrong"])
@pytest.mark.parametrize("name", WIRINGS)
def test_the_points_and_their_nominal_voltages_are_found(tmp_path, name, bases):
    wiring = WIRINGS[name]
    feeder = load(write(tmp_path, wiring.text + bases))
    assert feeder.model.base_v_of == pytest.approx(ungrouped(wiring.base_v), rel=2e-3)
    sites = {site.point: site.kw for site in feeder.model.sites}
    assert sites == pytest.approx(ungrouped(wiring.site_kw))
    assert np.abs(feeder.solve().v_pu - 1).max() < 0.05
    assert (feeder.network.loop_closer is None) == wiring.radial
    if bases == BASES:
        assert gap_pu(feeder, solved_plainly(tmp_path / "Master.dss")) < 1e-6
    else:
        assert f"Voltage bases were {'wrong' if bases else 'missing'}" in notes(feeder)


def test_a_stated_base_near_the_windings_rating_is_kept(tmp_path):
    text = (
        f"{TRUNK}New Transformer.t buses=[a x] conns=[delta wye] kvs=[12.47 0.433] kvas=[500 500]\n"
        "New Load.shop bus1=x kv=0.4 kw=30\nSet VoltageBases=[12.47 0.4]\nCalcVoltageBases"
    )
    feeder = load(write(tmp_path, text))
    assert feeder.model.base_v_of["x.1"] == pytest.approx(400 / 3**0.5)
    assert "231 V against 250 V" in notes(feeder)


@pytest.mark.parametrize(
    "text",
    [
        "Set DefaultBaseFrequency=50\nClear\n{source}\n{rest}",
        "{source}\nSet DefaultBaseFrequency=50\n{rest}",
        "{source} frequency=50\n{rest}",
        "{source}\n{rest}\nSet BaseFrequency=50",
    ],
)
def test_fifty_hertz_holds_wherever_it_is_stated(tmp_path, text):
    """An open cable draws `2 pi f C V^2`."""
    rest = (
        "New Line.cable bus1=s bus2=a r1=0.001 x1=0 r0=0.001 x0=0 c1=1000 c0=1000\n"
        "New Load.lamp bus1=a kw=1 kvar=0"
    )
    feeder = load(write(tmp_path, text.format(source=SOURCE.strip(), rest=rest)))
    expected_kvar = -2 * np.pi * 50 * 1e-6 * (1.02 * 12470) ** 2 / 1e3
    assert feeder.solve().head_kva.imag.sum() == pytest.approx(expected_kvar, rel=1e-3)
    assert "50 Hz" in notes(feeder)
    assert "Hz" not in notes(load(write(tmp_path, WYE)))


def test_too_few_iterations_are_raised(tmp_path):
    master = write(tmp_path, f"{WYE}~ kw=14000 vminpu=0.6\n{BASES}Set MaxIterations=2\nSolve")
    feeder = load(master)
    assert gap_pu(feeder, solved_plainly(master)) < 1e-6
    assert "the master allows 2" in notes(feeder)


@pytest.mark.parametrize(
    ("lines", "kw"),
    [
        ("", 100),
        ("Open Line.sw 1", 0),
        ("Open Line.sw 1\nClose Line.sw 1", 100),
        ("Disable Line.sw", 0),
        ("New SwtControl.c Line.sw 1 normal=open", 0),
        ("New SwtControl.c switchedobj=Line.sw normal=open state=closed", 100),
        ("New Recloser.r Line.sw 1 action=open", 0),
        ("New Fuse.f Line.sw 1 ratedcurrent=0.001", 100),
        ("New Fuse.f Line.sw 1 state=[closed open closed]", 200 / 3),
    ],
)
def test_a_switch_keeps_its_stated_position(tmp_path, lines, kw):
    text = f"{WYE}New Line.sw bus1=a bus2=b switch=yes\nNew Load.b bus1=b kw=100\n{lines}\nSolve"
    feeder = load(write(tmp_path, text))
    assert head_kw(feeder, controls=True) - feeder.solve().losses_kw == pytest.approx(900 + kw)


@pytest.mark.parametrize(
    "figures", ["length=0", "r1=0 x1=0 r0=0 x0=0", "r1=1e-15 x1=0 r0=1e-15 x0=0 c1=0 c0=0"]
)
def test_a_line_with_no_impedance_is_a_closed_switch(tmp_path, figures):
    text = f"{TRUNK}New Line.z bus1=a bus2=b {figures} normamps=90\nNew Load.b bus1=b kw=900 pf=1\n"
    feeder = load(write(tmp_path, text + BASES))
    direct = load(write(tmp_path, f"{TRUNK}New Load.a bus1=a kw=900 pf=1"))
    assert feeder.solve().v_pu == pytest.approx(np.tile(direct.solve().v_pu, 2), abs=1e-6)
    assert head_kw(feeder) == pytest.approx(head_kw(direct), abs=0.01)
    assert feeder.model.limit_a[-1] == 90
    assert "no impedance" in notes(feeder)


@pytest.mark.parametrize(
    ("text", "same_as", "told"),
    [
        (
            f"{DELTA} ppm=0\nNew Load.d bus1=d conn=delta kv=0.48 kw=90",
            f"{DELTA}\nNew Load.d bus1=d conn=delta kv=0.48 kw=90",
            "float",
        ),
        (
            f"{DELTA}\nNew Load.d bus1=d kv=0.48 kw=90\nNew Generator.g bus1=d kv=0.48 kw=30",
            f"{DELTA}\nNew Load.d bus1=d conn=delta kv=0.48 kw=60",
            "put in delta: load.d, generator.g",
        ),
        (
            f"{WYE}New Line.t phases=1 bus1=a.1 bus2=b.1\nNew Line.u bus1=b bus2=c c1=0 c0=0\n",
            f"{WYE}New Line.t phases=1 bus1=a.1 bus2=b.1\nNew Line.u bus1=b bus2=c c1=1 c0=1\n",
            "float, and were given 1 nF to the ground: b.2, b.3, c.2, c.3",
        ),
    ],
    ids=["a delta with no leak", "wye on a delta", "phases that nothing feeds"],
)
def test_what_floats_is_tied_down(tmp_path, text, same_as, told):
    feeder = load(write(tmp_path, f"{text}\n{BASES}"))
    assert gap_pu(feeder, solved_plainly(write(tmp_path, f"{same_as}\n{BASES}"))) < 1e-5
    assert told in notes(feeder)


def test_a_default_rating_is_reported_and_a_stated_one_is_a_limit(tmp_path):
    master = write(
        tmp_path,
        f"{SERVICE}New Load.h phases=1 bus1=h.1.2 kv=0.24 kw=5\nNew LineCode.c normamps=400\n"
        f"New Line.coded bus1=a bus2=b linecode=c\nNew Line.free bus1=b bus2=c {WIRE} normamps=0\n"
        "New Transformer.plain buses=[c d] kvs=[12.47 4.16]",
    )

    def limits(which):
        model = load(master, ratings=which).model
        return {name: amps for (name, _), amps in zip(model.branches, model.limit_a, strict=True)}

    stated = {"line.trunk": 300, "line.coded": 400, "transformer.pole": 1.1 * 50 / 7.2}
    defaults = {"line.drop": 400, "transformer.plain": 1.1 * 1000 / 12.47 / 3**0.5}
    assert limits("stated") == pytest.approx(stated)
    assert limits("all") == pytest.approx(stated | defaults)
    assert limits("none") == {}
    assert '"all": line.drop, transformer.plain' in notes(load(master))
