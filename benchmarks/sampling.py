"""The sampler on one core, a proposal at a time, beside the fastest peer that takes the model.

K of our steps count as K/2 proposals, all at the finite temperature; one of a peer's sweeps counts
as η. All are timed through their public call, set-up included, and start with all spins up.
"""

import math
import os
import sys
from functools import partial
from itertools import product

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler
from mcising import IsingSimulation

from boltzsweep.pipeline import plan
from boltzsweep.sampler import IsingModel, sample
from boltzsweep.sampler.chain import Chain, couple, run_phase
from boltzsweep.sampler.evidence.simulation import simulate
from boltzsweep.sampler.families import sherrington_kirkpatrick
from boltzsweep.sampler.kernels.lanes import LANES
from boltzsweep.sampler.kernels.replicas import Replicas
from boltzsweep.sampler.kernels.streams import stream_for
from boltzsweep.sampler.kernels.switching import kernels_for

from .measure import Row, fastest, megabytes, process, span, times

SWEEPS = 1000
OUR_PROPOSALS, THEIR_PROPOSALS = 5e7, 1e7


def random_graph(eta, degree):
    """Edges between uniformly drawn pairs, with normal couplings and fields."""
    random = np.random.default_rng(0)
    pairs = np.unique(np.sort(random.integers(eta, size=(eta * degree // 2, 2))), axis=0)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return IsingModel.from_edges(pairs, random.normal(size=len(pairs)), random.normal(size=eta))


def cubic_graph(eta):
    """A ring whose spins are also paired off at random, with normal couplings and fields."""
    random = np.random.default_rng(0)
    chords = np.sort(random.permutation(eta).reshape(-1, 2))
    pairs = np.unique(np.concatenate([IsingModel.ring(eta).edges, chords]), axis=0)
    return IsingModel.from_edges(pairs, random.normal(size=len(pairs)), random.normal(size=eta))


def normal_torus(side):
    return IsingModel.torus(side, np.random.default_rng(0).normal(size=2 * side**2))


def spin_glass(eta):
    return sherrington_kirkpatrick(eta, np.random.default_rng(0).normal(size=math.comb(eta, 2)))


def replicas_for(model, sweeps):
    """Enough for a steady time, and a whole number of vectors where those are used."""
    unit = LANES if kernels_for(model).is_sliced else 32
    return unit * math.ceil(OUR_PROPOSALS / (sweeps * model.eta) / unit)


def dwave_run(model, T, sweeps, reads):
    bqm = dimod.BinaryQuadraticModel.from_numpy_vectors(
        -model.fields, (*model.edges.T, -model.couplings), 0, "SPIN"
    )
    return lambda: SimulatedAnnealingSampler().sample(
        bqm,
        initial_states=(np.ones((reads, model.eta), np.int8), range(model.eta)),
        beta_schedule_type="custom",
        beta_schedule=[1 / T] * sweeps,
    )


def mcising_run(model, T, sweeps, reads):
    """Its Rust core alone, which measures nothing on the way. None for a model that it lacks."""
    side = math.isqrt(model.eta)
    if model == IsingModel.ring(model.eta):
        size, lattice = model.eta, "chain"
    elif side**2 == model.eta and model == IsingModel.torus(side):
        size, lattice = side, "square"
    else:
        return None

    def run():
        simulation = IsingSimulation(size, 1, 0, 0, 0, 0, "metropolis", lattice)
        up = np.ones_like(simulation.get_spins(), shape=(1, model.eta))
        for _ in range(reads):
            simulation.set_spins(up)
            simulation.sweep(sweeps, temperature=T)

    return run


def beside_peers(name, model, T, sweeps=SWEEPS):
    each, replicas = sweeps * model.eta, replicas_for(model, sweeps)
    reads = math.ceil(THEIR_PROPOSALS / each)
    makers = {"dwave-samplers": dwave_run, "mcising": mcising_run}
    runs = {peer: make(model, T, sweeps, reads) for peer, make in makers.items()}
    runs = {peer: run for peer, run in runs.items() if run}
    ours, *others = fastest(lambda: sample(model, [T], [0, 2 * each], replicas), *runs.values())
    ours /= replicas * each
    peers = sorted(zip(np.divide(others, reads * each), runs, strict=True))
    beside = "; ".join(f"{peer} {span(seconds)}" for seconds, peer in peers)
    return Row(f"{name}, T = {T}", span(ours), beside, times(peers[0][0] / ours))


def proposal_rows():
    ring, torus = IsingModel.ring, IsingModel.torus
    for T in (3, 1.5, 1):
        yield beside_peers("64 × 64 torus", torus(64), T)
    yield beside_peers("64 × 64 torus, normal J", normal_torus(64), 0.3)
    for T in (0.3, 1, 3):
        yield beside_peers("random graph, 1,000 spins, mean degree 4", random_graph(1000, 4), T)
    yield beside_peers("random graph, 1,000 spins, degree 3", cubic_graph(1000), 3, 200)
    yield beside_peers("random graph, 1,000 spins, mean degree 15", random_graph(1000, 15), 3, 200)
    yield beside_peers("ring of 30", ring(30), 2)
    yield beside_peers("ring of 30, K = 2,040", ring(30), 2, 34)
    yield beside_peers("ring of 100", ring(100), 2)
    yield beside_peers("ring of 1,000", ring(1000), 2, 200)
    yield beside_peers("ring of 100,000", ring(100_000), 2, 10)
    yield beside_peers("16 × 16 torus", torus(16), 3)
    yield beside_peers("16 × 16 torus, normal J", normal_torus(16), 3)
    yield beside_peers("complete graph of 100", IsingModel.complete(100), 2, 200)


def end_states(model, T, replicas, seed=0):
    """After 200 sweeps from all spins up, in the kernels' own layout."""
    spins = sample(model, [T], [0, 400 * model.eta], replicas, seed)
    return np.ascontiguousarray(spins.T > 0).view(np.uint8)


def kernel_race(name, model, T):
    """Every kernel that fits the model, from one state. A kernel that wins no race should go."""
    kernels, count = kernels_for(model), LANES
    up, steps = end_states(model, T, count), 20_000

    def run(kernel):
        replicas = Replicas(up.copy(), 1 / T, kernels.probe)
        kernel.run(replicas, np.full(count, steps), stream_for(0, 0))

    fitting = [*kernels.steady, *kernels.adaptive]
    seconds = fastest(*(partial(run, kernel) for kernel in fitting), rounds=3)
    names = [type(kernel).__name__.removesuffix("Kernel").lower() for kernel in fitting]
    (best, winner), (second, loser), *_ = sorted(
        zip(np.divide(seconds, count * steps), names, strict=True)
    )
    case = f"kernel `{winner}`: {name}, T = {T}"
    return Row(case, span(best), f"`{loser}` {span(second)}", times(second / best))


def kernel_rows():
    yield kernel_race("ring of 30", IsingModel.ring(30), 2)
    for T in (3, 1):
        yield kernel_race("20 × 20 torus", IsingModel.torus(20), T)
    for T in (3, 0.6):
        yield kernel_race("16 × 16 torus, normal J", normal_torus(16), T)
    yield kernel_race("complete graph of 100", IsingModel.complete(100), 2)
    yield kernel_race("SK model of 100", spin_glass(100), 0.5)


def whole_simulation(eta, T):
    """With its exact partners, its coupling and its statistics."""
    model, steps = IsingModel.ring(eta), 400 * eta
    replicas = replicas_for(model, 200)
    coupled, plain = fastest(
        lambda: simulate(Chain.of(model, [T], [0, steps]), replicas, 0),
        lambda: sample(model, [T], [0, steps], replicas),
    )
    name = f"coupled simulation, ring of {eta:,}, T = {T}"
    return Row(name, span(coupled), f"`sample` {span(plain)}", times(coupled / plain))


def pairs_apart(name, model, T):
    """Pairs that start in opposite valleys and never meet, which is the worst case."""
    up, partner, steps = end_states(model, T, 32), 1 - end_states(model, T, 32, 1), 1000 * model.eta

    def pairs():
        assert couple(model, up.copy(), partner.copy(), 1 / T, steps, stream_for(0, 0)).all()

    coupled, plain = fastest(
        pairs, lambda: run_phase(model, up.copy(), 1 / T, steps, stream_for(0, 0)), rounds=3
    )
    case = f"coupled run, {name}, T = {T}"
    return Row(case, span(coupled), f"plain run {span(plain)}", times(coupled / plain))


def coupled_rows():
    # Pairs meet within the run at T = 2. At T = 0.5 many stay apart.
    for T, eta in product((2, 0.5), (30, 100, 256, 1000)):
        yield whole_simulation(eta, T)
    for T in (1.5, 1):
        yield pairs_apart("64 × 64 torus", IsingModel.torus(64), T)
    yield pairs_apart("64 × 64 torus, normal J", normal_torus(64), 0.3)


def thread_rows():
    if (os.cpu_count() or 1) < 2:
        return
    torus = IsingModel.torus(64)
    works = {
        "`sample`, 64 × 64 torus, T = 3": partial(sample, torus, [3], [0, 4_000_000], 256),
        "`sample`, 64 × 64 torus, T = 1": partial(sample, torus, [1], [0, 100_000_000], 256),
        "`sample`, ring of 30": partial(sample, IsingModel.ring(30), [2], [0, 300_000], 2**16),
        "`plan`, measured, 16 × 16 torus, T = 2.27": partial(
            plan, IsingModel.torus(16), 2.27, bound="measured"
        ),
    }
    for name, work in works.items():
        two, one = fastest(partial(work, threads=2), partial(work, threads=1))
        yield Row(f"two threads: {name}", span(two), f"one {span(one)}", times(one / two))


def simulation_memory(model, replicas):
    script = (
        "from boltzsweep.sampler import IsingModel, chain\n"
        "from boltzsweep.sampler.evidence import simulation\n"
        f"simulation.simulate(chain.Chain.of(IsingModel.{model}, [3], [0, 100]), {replicas}, 0)"
    )
    process(sys.executable, "-c", script.replace(f", {replicas}, ", ", 1, "))  # Compile first.
    return process(sys.executable, "-c", script).peak_bytes


def memory_rows():
    for name, large, small in (
        ("1e7 replicas of a ring of 30, beside 1e4", ("ring(30)", 10**7), ("ring(30)", 10**4)),
        ("a torus of 250,000 spins, beside 10,000", ("torus(500)", 64), ("torus(100)", 64)),
    ):
        more, less = simulation_memory(*large), simulation_memory(*small)
        yield Row(f"memory: {name}", megabytes(more), megabytes(less), times(more / less))


def rows():
    for group in (proposal_rows, kernel_rows, coupled_rows, thread_rows, memory_rows):
        yield from group()
