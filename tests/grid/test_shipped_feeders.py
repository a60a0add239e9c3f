import pandas as pd

from support import ROOT, plain_opendss, point_volts, shared


def test_the_shipped_feeder_matches_the_published_voltages():
    published = pd.read_csv(shared("data/ieee37_published.csv")).query("bus != 'xf7'")
    dss = plain_opendss(ROOT / "feeders/ieee37/Master.dss")
    points = published.bus + published.phase.map({"AB": ".1.2", "BC": ".2.3", "CA": ".3.1"})
    base_v = published.bus.map(lambda bus: 480 if bus == "775" else 4800)
    assert len(points) == 114
    assert (point_volts(dss, points) / base_v - published.pu).abs().max() < 0.0002
