"""Measured plans: the budgets that they certify, and the time of the whole command."""

import json
import subprocess
import time

from boltzsweep.sampler import IsingModel
from boltzsweep.sampler.chain import Chain
from boltzsweep.sampler.exact.distance import true_distance

from .measure import COMMAND, Row, process, span, times

CASES = {
    "ring of 10": ("ring --eta 10", (2, 1)),
    "ring of 1,000": ("ring --eta 1000", (2,)),
    "ring of 30, h = 0.1": ("ring --eta 30 --field 0.1", (1,)),
    "open chain of 30": ("chain --eta 30", (1,)),
    "complete graph of 100": ("complete --eta 100", (1.5, 0.8)),
    "4 × 4 torus": ("torus --eta 16", (2.27,)),
    "16 × 16 torus": ("torus --eta 256", (4, 3, 2.27, 1.8, 1)),
    "16 × 16 torus, direct": ("torus --eta 256 --schedule direct", (1,)),
    "32 × 32 torus, 2,048 pairs": ("torus --eta 1024 --replicas 2048", (1 / 0.46,)),
    "6 × 6 × 6 cubic": ("cubic --eta 216", (4.51,)),
    "16 × 16 ±J torus": ("torus --eta 256 --disorder-seed 0", (2, 1.2)),
    "16 × 16 torus, h = −0.05": ("torus --eta 256 --field=-0.05", (1.5,)),
}
SOLVABLE = {"ring of 10": IsingModel.ring(10), "complete graph of 100": IsingModel.complete(100)}


def measured(options, T):
    start = time.perf_counter()
    command = [COMMAND, "plan", "--model", *options.split(), f"--T-star={T}", "--bound=measured"]
    printed = subprocess.run([*command, "--json"], check=True, capture_output=True).stdout
    return json.loads(printed), time.perf_counter() - start


def true_need(model, T, most):
    """The least K with which some stay at T = ∞, and then T, is truly within 0.01."""

    def suffices(K):
        stays = range(0, K, max(K // 200, 1))
        return any(true_distance(Chain.of(model, [T], [hot, K - hot])) <= 0.01 for hot in stays)

    low, high = 0, most
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def rows():
    for options in ("torus --eta 64", "torus --eta 400 --replicas 700", "complete --eta 30"):
        measured(options, 5)  # Compile first.
    for name, (options, temperatures) in CASES.items():
        for T in temperatures:
            found, seconds = measured(options, T)
            beside = ratio = ""
            if name in SOLVABLE:
                need = true_need(SOLVABLE[name], T, found["K"])
                beside, ratio = f"true need {need:,}", times(found["K"] / need)
            summary = f"K = {found['K']:,}, {found['evidence']}, {span(seconds)}"
            yield Row(f"{name}, T = {T:.3g}", summary, beside, ratio)
    cold = process(COMMAND, "run", "grid=cold", "store=cold.zarr", expect="failed 0")
    yield Row("grid=cold", span(cold.seconds))
