import numpy as np
import pandas as pd

from feederflex.results.render import MOST_ROWS, parts
from feederflex.schemes.common.charts import figure, line
from feederflex.schemes.common.scheme import Chart


def test_a_very_long_line_is_thinned_and_keeps_its_extremes_in_place():
    time, values = (
        pd.Series(pd.date_range("2026-01-01", periods=200_000, freq="min")),
        np.ones(200_000),
    )
    values[[77_777, 199_999]] = 9, -9
    (part,) = parts([Chart("", "", figure([line(time, values, "Peak", "blue")], "kW"))])
    (trace,) = part["figure"]["data"]
    assert len(trace["y"]) <= 4000
    for value, minute in ((9, 77_777), (-9, 199_999)):
        assert abs(trace["y"].index(value) * trace["dx"] / 60_000 - minute) <= 100


def test_a_long_table_is_cut_and_keeps_its_count():
    (part,) = parts([Chart("Shares", "", pd.DataFrame({"share": np.arange(5000.0)}))])
    assert (len(part["table"]["rows"]), part["table"]["total"]) == (MOST_ROWS, 5000)
