"""The figures of docs/envelope.md: `python benchmarks/envelope.py [requests] [forecasts]`."""

import functools
import sys
import tempfile

import feederflex


@functools.cache
def run(**keys):
    with tempfile.TemporaryDirectory() as out:
        overrides = {name.replace("__", "."): value for name, value in keys.items()}
        results = feederflex.run("ieee37-envelope", out, overrides)
        return results.summary


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def requests():
    row(
        "request",
        "voltage, pu",
        "violations",
        "false alarms",
        "mean band, kW",
        "worst miss, kW",
        "steps narrowed",
        "width kept",
        "past comfort, °C",
        "backstops",
    )
    cases = {kind: {"grid__request": kind} for kind in ("random", "upper", "lower", "alternate")}
    cases["random, no guarantee"] = {"control__guarantee": False}
    for name, keys in cases.items():
        s = run(**keys)
        d = s["details"]
        row(
            name,
            f"{s['v_min_pu']:.4f} to {s['v_max_pu']:.4f}",
            s["voltage_violations"] + s["overloads"],
            s["false_alarms"],
            f"{d['band_mean_kw']:,.0f}",
            f"{s['tracking_error_max_kw']:.1f}",
            d["steps_narrowed"],
            f"{d['width_kept']:.0%}",
            f"{s['comfort_violation_max_c']:.2f}",
            s["overridden"],
        )


def forecasts():
    row(
        "forecast error",
        "margin, pu",
        "violations",
        "voltage, pu",
        "worst miss, kW",
        "mean band, kW",
        "past comfort, °C",
    )
    for error in (0.0, 0.1, 0.2):
        for margin in (0.0, 0.003):
            keys = {"control__forecast_error": error, "control__voltage_margin_pu": margin}
            s = run(grid__request="alternate", **{k: v for k, v in keys.items() if v})
            row(
                f"{error:.0%}",
                margin,
                s["voltage_violations"],
                f"{s['v_min_pu']:.4f} to {s['v_max_pu']:.4f}",
                f"{s['tracking_error_max_kw']:.1f}",
                f"{s['details']['band_mean_kw']:,.0f}",
                f"{s['comfort_violation_max_c']:.2f}",
            )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("requests", "forecasts"):
        {"requests": requests, "forecasts": forecasts}[part]()
