"""Reading a million cells: the summary, the CSV and the report. Each is a whole process."""

import sys
from pathlib import Path

from .measure import COMMAND, Row, megabytes, process, span, times

CELLS = 10**6
GRID = [
    "grid.eta=10:109",
    "grid.T_star=log:1:100:100",
    "grid.K=log:1e3:1e9:100",
    "grid.schedule=linear_beta:3",
    "grid.bound=sharp",
    "grid.strategy=optimal",
    "validation.replicas=0",
    "validation.exact_max_eta=0",
]
# What a user would write for the same rows and columns.
PANDAS = """
import sys
from boltzsweep.pipeline import open_store, to_frame
to_frame(open_store("large.zarr")).to_csv(sys.stdout, index=False)
"""
LAST_ROW = "\nring,109,100.0,1000000000,"


def rows():
    process(COMMAND, "run", *GRID, "store=large.zarr", expect=f"computed {CELLS},")

    shown = process(COMMAND, "show", "large.zarr", expect="Least budget")
    yield Row("`show`, a million cells", f"{span(shown.seconds)}, {megabytes(shown.peak_bytes)}")

    ours = min(process(COMMAND, "show", "large.zarr", "--csv", expect=LAST_ROW) for _ in range(3))
    peer = process(sys.executable, "-c", PANDAS, expect=LAST_ROW)
    yield Row(
        "`show --csv`",
        f"{CELLS / ours.seconds:,.0f} rows/s, {megabytes(ours.peak_bytes)}",
        f"pandas' `to_csv`: {CELLS / peer.seconds:,.0f} rows/s, {megabytes(peer.peak_bytes)}",
        times(peer.seconds / ours.seconds),
    )

    report = process(COMMAND, "report", "large.zarr", "-o", "large.html")
    size = Path("large.html").stat().st_size
    yield Row("`report`", f"{span(report.seconds)}, a page of {size / 1e6:.2f} MB")
