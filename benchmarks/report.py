"""The size, memory and time of the summary and the report, for small and large studies.

    python benchmarks/report.py [HOMESxSTEPS ...] [--set KEY=VALUE]... [--keep DIR]

Each baseline study is played without HELICS. A fresh process then writes its summary and report
again, so that the figures are theirs alone. Linux only.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))


def play_study(keys: list[str], out: Path) -> None:
    from played import baseline, play

    play(baseline(*keys), out)


def write_again(out: Path) -> tuple[float, float, float]:
    from feederflex.results.read import read_table
    from feederflex.results.report import write_report
    from feederflex.results.summary import summarise
    from feederflex.scenario import load_study

    def peak_mb() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    study, tables = load_study(out / "scenario.toml"), partial(read_table, out)
    before_mb, started = peak_mb(), time.process_time()
    summary = summarise(study, tables, None) | {"warnings": []}
    write_report(study, tables, summary, out / "report.html")
    if summary["warnings"]:
        raise RuntimeError(summary["warnings"])
    return before_mb, peak_mb(), time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["105x96", "1000x96", "10000x48"])
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--keep", type=Path)
    given, spawn = parser.parse_args(), multiprocessing.get_context("spawn")
    print("homes  steps  page MB  MB before  MB peak  CPU s")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh,
    ):
        for case in given.cases:
            homes, steps = map(int, case.split("x"))
            out = (given.keep or Path(folder)) / case
            keys = [f"homes.count={homes}", f"time.steps={steps}", "homes.ev.share=0.3"]
            keys += [f"homes.dwellings={max(735 // homes, 1)}"]
            if homes > 1000:  # More than IEEE 37 can carry, but for small homes.
                keys += ["homes.pv.peak_kw=1", "homes.ev.power_kw=1", "homes.load.mean_kw=0.2"]
                keys += ["homes.hvac.power_kw=0.5", "homes.hvac.loss_kw_per_c=[0.02, 0.04]"]
                keys += ["homes.hvac.solar_area_m2=0.3", "homes.water_heater.power_kw=0.5"]
            fresh.submit(play_study, [*keys, *given.set], out).result()
            before_mb, peak_mb, cpu_s = fresh.submit(write_again, out).result()
            page_mb = (out / "report.html").stat().st_size / 1e6
            print(
                f"{homes:5} {steps:6} {page_mb:8.1f} {before_mb:10.0f} {peak_mb:8.0f} {cpu_s:6.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
