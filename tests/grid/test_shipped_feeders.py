"""The feeders that ship, against their published figures."""

import pandas as pd
import pytest
from small_feeders import gap_pu, load, solved_plainly

from support import ROOT, plain_opendss, point_volts, shared


def test_ieee37_matches_its_published_voltages():
    published = pd.read_csv(shared("data/ieee37_published.csv")).query("bus != 'xf7'")
    dss = plain_opendss(ROOT / "feeders/ieee37/Master.dss")
    points = published.bus + published.phase.map({"AB": ".1.2", "BC": ".2.3", "CA": ".3.1"})
    base_v = published.bus.map(lambda bus: 480 if bus == "775" else 4800)
    assert len(points) == 114
    assert (point_volts(dss, points) / base_v - published.pu).abs().max() < 0.0002


def test_bw69_loses_225_kw_and_is_lowest_at_bus_65():
    feeder = load("bw69")
    flow = feeder.solve()
    assert flow.losses_kw == pytest.approx(225, abs=0.05)
    assert flow.v_pu.min() == pytest.approx(0.9092, abs=5e-5)
    assert feeder.model.points[flow.v_pu.argmin()].startswith("65.")


def test_ieee13_matches_its_published_voltages_at_the_published_taps():
    published = pd.read_csv(shared("data/ieee13_published.csv")).query("bus != '650'")
    feeder = load("ieee13")
    v_pu = pd.Series(feeder.solve().v_pu, feeder.model.points)
    points = published.bus + published.phase.map({"A": ".1", "B": ".2", "C": ".3"})
    assert [round((tap - 1) * 160) for tap in feeder.positions().values()] == [10, 8, 11]
    assert len(points) == 32
    assert abs(v_pu[points].to_numpy() - published.pu).max() < 0.002


def test_ieee123_matches_the_public_copy():
    public = solved_plainly(shared("feeders/123Bus/IEEE123Master.dss"))
    assert gap_pu(load("ieee123"), public) < 0.0005
