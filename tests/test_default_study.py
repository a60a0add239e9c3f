"""The default study, whole, as the README describes it."""

import feederflex
from support import command


def test_baseline_breaks_the_limits_and_strict_says_so(tmp_path):
    arguments = ["ieee37-envelope", "--set", "scheme=baseline", "--out", tmp_path, "--strict"]
    assert "broke its limits" in command("feederflex", "run", *arguments, code=3).stdout
    assert feederflex.read_results(tmp_path).summary["v_max_pu"] > 1.055


def test_envelope_holds_the_limits_with_bands_that_the_network_narrows(tmp_path):
    results = feederflex.run("ieee37-envelope", tmp_path)
    summary, homes, head = results.summary, results.homes, results.head
    assert (summary["steps"], homes.point.nunique(), summary["warnings"]) == (48, 105, [])
    assert 0.95 <= summary["v_min_pu"] <= summary["v_max_pu"] <= 1.05
    assert summary["overloads"] == summary["false_alarms"] == 0
    assert summary["comfort_violation_max_c"] <= 0.3
    assert summary["tracking_error_max_kw"] < 0.01 * (head.p_max_kw - head.p_min_kw).mean()
    assert (head.q_kvar - head.q_request_kvar).abs().max() < 0.01 * summary["details"][
        "band_mean_kvar"
    ]
    granted, offered = homes.p_max_kw - homes.p_min_kw, homes.p_offer_max_kw - homes.p_offer_min_kw
    assert (granted < 0.95 * offered).groupby(homes.step).any().sum() >= 12
    assert granted.sum() >= offered.sum() / 2
    assert homes.p_kw.between(homes.p_min_kw - 0.01, homes.p_max_kw + 0.01).all()
