"""Reading a large model file, beside pandas reading the same bytes into a table."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from .measure import Row, fastest, megabytes, process, span, times

EDGES, SPINS = 3_600_000, 100_000


def random_edges():
    """Distinct pairs in no order, which is the hardest for the reader: it must sort them."""
    random = np.random.default_rng(0)
    i, j = np.divmod(random.choice(SPINS**2, 3 * EDGES, replace=False), SPINS)
    kept = np.flatnonzero(i < j)[:EDGES]
    couplings = random.choice([-1, 1], EDGES) * random.integers(1, 10, EDGES) / 10
    return pd.DataFrame({"i": i[kept], "j": j[kept], "coupling": couplings})


def compared(case, path, **options):
    from boltzsweep.pipeline import load_model

    ours, theirs = fastest(
        lambda: load_model(path, "edges"), lambda: pd.read_csv(path, **options), rounds=3
    )
    script = f"from boltzsweep.pipeline import load_model; print(load_model({path!r}, 'edges'))"
    peak = process(sys.executable, "-c", script, expect=f"edges={EDGES},").peak_bytes
    return Row(
        f"`load_model`, {EDGES:,} edges, {case}, {megabytes(Path(path).stat().st_size)}",
        f"{span(ours)}, {megabytes(peak)} at peak",
        f"`pandas.read_csv` {span(theirs)}",
        f"{times(ours / theirs)} its time",
    )


def rows():
    edges = random_edges()
    edges.to_csv("edges.csv", index=False)
    yield compared("CSV", "edges.csv")

    text = Path("edges.csv").read_text().partition("\n")[2].replace(",", " ")
    Path("edges.txt").write_text(f"{SPINS} {EDGES}\n{text}")
    yield compared("spaces under a size line", "edges.txt", sep=" ", header=None, skiprows=1)

    for column in "ij":
        edges[column] = "s" + edges[column].astype(str)
    edges.to_csv("names.csv", index=False)
    yield compared("CSV with named spins", "names.csv")
