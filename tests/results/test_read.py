import numpy as np
import pandas as pd
import pytest

from feederflex.results.read import batches, read_table


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    rows = {"step": np.arange(60) // 3, "home": ["a", "b", "c"] * 20, "p_kw": np.arange(60.0)}
    pd.DataFrame(rows).to_parquet(folder / "homes.parquet", row_group_size=7, index=False)
    return folder


@pytest.mark.parametrize("test", ["==", "=", "!=", "<", "<=", ">", ">=", "in", "not in"])
def test_filtered_rows_are_those_that_pandas_finds(folder, test):
    for step in (-1, 0, 2, 4, 7, 19, 20):
        filters = [("step", test, [step, 11] if "in" in test else step), ("home", "in", ["a", "c"])]
        wanted = pd.read_parquet(folder / "homes.parquet", columns=["p_kw"], filters=filters)
        pd.testing.assert_frame_equal(read_table(folder, "homes", ["p_kw"], filters), wanted)


def test_batches_hold_every_row_once(folder):
    assert pd.concat(batches(folder, "homes")).p_kw.tolist() == list(range(60))
