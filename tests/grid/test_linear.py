"""The linear models against finite differences in OpenDSS, and against closed forms."""

import numpy as np
import pytest
from small_feeders import REGULATED, WIRINGS, WYE, load, write

from feederflex.grid.linear import MODELS, NotApplicableError
from feederflex.grid.linear.draws import draws
from feederflex.grid.points import incidence
from support import shared

EVERY_DEVICE = "\n".join(
    [
        REGULATED,
        *(f"New Load.m{m} phases=1 bus1=a.{m % 3 + 1} kv=7.2 kw=99 model={m}" for m in range(1, 8)),
        "New Load.zip bus1=a conn=delta kw=300 model=8 zipv=[0.5 0.3 0.2 0.1 0.6 0.3 0.5]",
        "New Load.sagged phases=1 bus1=a.1 kv=8.5 kw=200",
        "New PVSystem.p phases=1 bus1=a.2 kv=7.2 pmpp=300 kva=400 pf=0.9",
        "New Storage.s bus1=a kwrated=200 kva=200 state=discharging",
        "New Generator.g bus1=a conn=delta kw=200 model=2",
        "New Capacitor.c bus1=a kvar=600",
    ]
)
TEXTS = {name: wiring.text for name, wiring in WIRINGS.items()} | {"every device": EVERY_DEVICE}
PUBLIC = [
    "13Bus/IEEE13Nodeckt.dss",
    "34Bus/ieee34Mod1.dss",
    "37Bus/ieee37.dss",
    "123Bus/IEEE123Master.dss",
    "smart-ds/substations/p1uhs21_1247/p1uhs21_1247--p1udt5257/Master.dss",
    "LVTestCase/Master.dss",
    "LVTestCaseNorthAmerican/Master.dss",
    "ckt5/Master_ckt5.dss",
    "8500-Node/Master-unbal.dss",
]


@pytest.fixture(params=[*TEXTS, *PUBLIC])
def feeder(request, tmp_path):
    name = request.param
    master = write(tmp_path, TEXTS[name]) if name in TEXTS else shared(f"feeders/{name}")
    return load(master, "sites", ratings="all")


def random_kva(feeder, share):
    real, imag = np.random.default_rng(0).uniform(0.2, 1, (2, len(feeder.points)))
    return share * np.array([site.kw for site in feeder.model.sites]) * (real + 1j * imag)


def test_jacobian_is_the_finite_difference_and_fixed_point_is_exact_at_its_anchors(feeder):
    solved = feeder.solve()
    jacobian, fixed = (MODELS[name](feeder, solved) for name in ("jacobian", "fixed-point"))
    drawn, loaded_volts = draws(feeder), feeder.engine.volts.copy()

    kva, ends = random_kva(feeder, 2e-3), []
    for sign in (1, -1):
        feeder.set_powers(sign * kva)
        ends.append(vars(feeder.solve()))
    for name, value in vars(jacobian.predict(feeder.points, kva)).items():
        true = (ends[0][name] - ends[1][name]) / 2
        missed = np.abs(value - getattr(solved, name) - true).max()
        assert missed < (1e-2 if name == "losses_kw" else 1e-3) * np.abs(true).max(), name

    assert fixed.predict(feeder.points, 0 * kva).v_pu == pytest.approx(solved.v_pu, abs=1e-12)
    across = incidence(drawn.points, feeder.network.nodes)
    predicted = loaded_volts + fixed.voltage_change(across, -drawn.kva[:, None])[:, 0]
    for kind in ("Load", "Generator", "PVSystem", "Storage"):
        feeder.engine.run(f"BatchEdit {kind}..* enabled=no")
    assert feeder.engine.solve()
    nodes, watch = feeder.engine.nodes(), feeder.network.watch
    idle = incidence(feeder.model.points, nodes) @ feeder.engine.volts
    assert np.abs((watch @ predicted - idle) / feeder.model.base_v).max() < 1e-6


@pytest.mark.parametrize("name", WIRINGS)
def test_every_model_that_applies_is_near_ac_and_its_slopes_are_its_predictions(tmp_path, name):
    feeder = load(write(tmp_path, WIRINGS[name].text), "sites", ratings="all")
    solved, kva, models = feeder.solve(), random_kva(feeder, 0.2), {}
    for model, kind in MODELS.items():
        if kind.radial_only and not WIRINGS[name].radial:
            with pytest.raises(NotApplicableError, match=r"radial feeder, and line\.\w+ closes"):
                kind.check(feeder)
        else:
            kind.check(feeder)
            models[model] = kind(feeder, solved)
    feeder.set_powers(kva)
    true = feeder.solve()
    for model, linear in models.items():
        flow, slopes = linear.predict(feeder.points, kva), linear.slopes(feeder.points)
        assert flow.v_pu == pytest.approx(true.v_pu, abs=0.01 if model == "decoupled" else 0.003)
        for key, share in (("current_a", 0.07), ("head_kva", 0.04), ("losses_kw", 0.3)):
            value = getattr(true, key)
            assert np.abs(getattr(flow, key) - value).max() < share * np.abs(value).max(), model
        for key, value in vars(flow).items():
            change = getattr(slopes.per_kw, key) @ kva.real
            change += getattr(slopes.per_kvar, key) @ kva.imag
            assert getattr(linear.base, key) + change == pytest.approx(value, rel=1e-4, abs=1e-5)


def test_lindistflow_is_the_papers_equation_on_a_coupled_line(tmp_path):
    """Utkarsh (8): a phase's squared voltage falls by `2 Re(sum of gamma * conj(z) * s)`."""
    text = f"{WYE}Edit Line.trunk c1=0 c0=0\nNew Load.one phases=1 bus1=a.2 kv=7.2 kw=400 kvar=90"
    feeder = load(write(tmp_path, text))
    linear = MODELS["lindistflow"](feeder, feeder.solve())
    z1, z0 = 3 * (0.3 + 0.6j) + 0.01 + 0.1j, 3 * (0.7 + 1.8j) + 0.01 + 0.1j
    ohms, turn = (z0 - z1) / 3 + z1 * np.eye(3), np.exp(-2j * np.pi / 3 * np.arange(3))
    va = 1e3 * (300 + 100j + np.array([250 - 80j, 400 + 90j, 0]))
    drop = 2 * ((np.outer(turn, turn.conj()) * ohms.conj()) @ va).real / (12470**2 / 3)
    found = linear.predict(["a.1"], np.array([250 - 80j]))
    assert found.v_pu == pytest.approx(np.sqrt(1.02**2 - drop), abs=1e-8)


def test_decoupled_is_the_papers_equation_and_leaves_other_phases_alone(tmp_path):
    """Faqiry (15): the drop is `(r p + x q) / v`, with the line's loss added to its load."""
    text = f"{WYE}Edit Line.trunk c1=0 c0=0\nEdit Vsource.source r1=0 x1=1e-6 r0=0 x0=1e-6"
    feeder = load(write(tmp_path, text))
    solved = feeder.solve()
    linear, ohms, base_v = MODELS["decoupled"](feeder, solved), 3 * (0.3 + 0.6j), 12470 / 3**0.5
    va = 300e3 + 100e3j + ohms * abs(solved.current_a[0]) ** 2
    drop_pu = (ohms * va.conjugate()).real / (1.02 * base_v**2)
    assert linear.base.v_pu == pytest.approx([1.02 - drop_pu] * 3, abs=1e-7)
    per_kw = linear.slopes(["a.1"]).per_kw.v_pu[:, 0]
    assert per_kw[0] == pytest.approx(-1e3 * ohms.real / (1.02 * base_v**2), rel=0.06)
    assert per_kw[1:] == pytest.approx([0, 0], abs=1e-12)
