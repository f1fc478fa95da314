"""``show --csv``."""

import csv
import io

import numpy as np
import pandas as pd
import xarray as xr

from boltzsweep.pipeline import to_frame
from boltzsweep.pipeline.analysis import export, queries
from boltzsweep.sampler import IsingModel


def read(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def written(dataset):
    out = io.StringIO(newline="")
    export.write_csv(dataset, out)
    return read(out.getvalue())


def test_csv_holds_every_finished_cell_as_pandas_would_write_it(store, command, monkeypatch):
    expected = to_frame(xr.open_zarr(store)).to_csv(index=False)
    monkeypatch.setattr(queries, "_BLOCK_CELLS", 7)
    monkeypatch.setattr(export, "_ROWS_AT_ONCE", 3)
    found = command("show", store, "--csv").out
    ours, theirs = (pd.read_csv(io.StringIO(text)) for text in (found, expected))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-15, atol=0)
    assert set(ours.evidence) == {"proven"}


def test_every_number_reads_back_to_its_bits():
    random = np.random.default_rng(0)
    anything = random.integers(0, 2**64, (3, 5000), np.uint64).view(float)
    anything[2, :6] = np.inf, -np.inf, np.nan, -0.0, 5e-324, 1e22
    zeros = np.where(random.random(5000) < 0.5, 0.0, -0.0)
    floats = dict(zip("abcd", [*anything, zeros], strict=True))
    whole = random.integers(-1, 10**18, 5000)
    columns = floats | {"whole": whole, "status": np.ones(5000, "int8")}
    rows = written(xr.Dataset({name: ("case", values) for name, values in columns.items()}))
    assert [int(row["whole"]) for row in rows] == whole.tolist()
    for name, values in floats.items():
        assert [row[name] == "" for row in rows] == np.isnan(values).tolist()
        assert [float(row[name] or "nan").hex() for row in rows] == [v.hex() for v in values]


def test_text_survives_and_is_never_a_formula():
    harmless = ["a,b", 'say "x"', "two\nlines", "cr\rlf", "null", "],[", "η", ""]
    formulas = ["=1+1", " +1", "-1", "@x", "\tx"]
    reasons = np.array(harmless + formulas, object)
    cells = xr.Dataset({"reason": ("case", reasons), "status": ("case", np.ones(len(reasons)))})
    rows = written(cells.assign(tv_bound=cells.status, **{"=mine": cells.reason}))
    for column in ("reason", "'=mine"):
        assert [row[column] for row in rows] == harmless + [f"'{text}" for text in formulas]


def test_a_selection_narrows_the_csv(run, command):
    name = "=1+2"
    models = {name: IsingModel.ring(4)}
    run(f"grid.model='{name}'", "grid.K=[5,6]", without=["grid.eta"], models=models)
    (row,) = read(command("show", "s.zarr", "--csv", "grid.K=6").out)
    assert (row["model"], row["K"]) == (f"'{name}", "6")


def test_a_users_variables_become_columns_unless_they_have_a_dimension_of_their_own(run):
    cells = run("grid.K=[5,6]")
    rows = written(cells.assign(double=2 * cells.K, apart=("other", [3, 4, 5])))
    assert [(row["double"], "apart" in row) for row in rows] == [("10", False), ("12", False)]


def test_a_store_with_nothing_finished_gives_a_heading(run, command):
    run("grid.model=torus")
    (heading,) = command("show", "s.zarr", "--csv").out.splitlines()
    assert heading.startswith("model,eta,T_star,K,")
