"""The sampler on one core, a proposal at a time.

K of our steps count as K/2 proposals, all at the finite temperature; one of dwave-samplers' sweeps
counts as η. Both are timed through their public call, set-up included.
"""

import sys
from itertools import product

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler

from boltzsweep.sampler import IsingModel, sample
from boltzsweep.sampler.chain import Chain
from boltzsweep.sampler.evidence.simulation import simulate
from boltzsweep.sampler.kernels import streams
from boltzsweep.sampler.kernels.lanes import LANES, WORDS

from .measure import Row, fastest, megabytes, process, span, times

SWEEPS = 1000
OUR_PROPOSALS, THEIR_PROPOSALS = 1e8, 2e7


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


def against_dwave(model, T, sweeps=SWEEPS):
    each = sweeps * model.eta
    replicas = LANES * max(1, round(OUR_PROPOSALS / each / LANES))
    reads = max(1, round(THEIR_PROPOSALS / each))
    bqm = dimod.BinaryQuadraticModel.from_numpy_vectors(
        -model.fields, (*model.edges.T, -model.couplings), 0, "SPIN"
    )
    ours, theirs = fastest(
        lambda: sample(model, [T], [0, 2 * each], replicas),
        lambda: SimulatedAnnealingSampler().sample(
            bqm, num_reads=reads, beta_schedule_type="custom", beta_schedule=[1 / T] * sweeps
        ),
    )
    return ours / (replicas * each), theirs / (reads * each)


def generator_alone():
    """Seconds for 512 random bits."""
    state, words = streams.stream_for(0, 0).state, np.empty(2**16, np.uint64)
    (seconds,) = fastest(lambda: streams.fill(state, words), rounds=2000)
    return seconds * WORDS / len(words)


def coupled_and_plain(eta, T):
    model, steps = IsingModel.ring(eta), 400 * eta
    replicas = LANES * max(1, round(OUR_PROPOSALS / steps / LANES))
    return fastest(
        lambda: simulate(Chain.of(model, [T], [0, steps]), replicas, 0),
        lambda: sample(model, [T], [0, steps], replicas),
    )


def simulation_memory(model, replicas):
    script = (
        "from boltzsweep.sampler import IsingModel, chain\n"
        "from boltzsweep.sampler.evidence import simulation\n"
        f"simulation.simulate(chain.Chain.of(IsingModel.{model}, [3], [0, 100]), {replicas}, 0)"
    )
    process(sys.executable, "-c", script.replace(f", {replicas}, ", ", 1, "))  # Compile first.
    return process(sys.executable, "-c", script).peak_bytes


def rows():
    cases = [
        ("ring of 30, T = 2", IsingModel.ring(30), 2),
        ("the same, K = 2,040", IsingModel.ring(30), 2, 34),
        ("ring of 100, T = 2", IsingModel.ring(100), 2),
        ("ring of 1,000, T = 2", IsingModel.ring(1000), 2, 200),
        ("ring of 100,000, T = 2", IsingModel.ring(100_000), 2, 10),
        ("16×16 torus, T = 3", IsingModel.torus(16), 3),
        ("64×64 torus, T = 3", IsingModel.torus(64), 3, 100),
        ("16×16 torus, normal J, T = 3", normal_torus(16), 3),
        ("random graph, 1,000 spins, degree 3, T = 3", cubic_graph(1000), 3, 200),
        ("random graph, 1,000 spins, mean degree 4, T = 3", random_graph(1000, 4), 3, 200),
        ("the same, T = 1", random_graph(1000, 4), 1, 200),
        ("random graph, 1,000 spins, mean degree 15, T = 3", random_graph(1000, 15), 3, 200),
        ("complete graph of 100, T = 2", IsingModel.complete(100), 2, 200),
    ]
    for name, *case in cases:
        ours, theirs = against_dwave(*case)
        yield Row(name, span(ours), f"dwave-samplers {span(theirs)}", times(theirs / ours))

    bits = generator_alone()
    yield Row("the generator alone, 512 bits", span(bits))
    # 5 bits pick one of 32 sites, 30 of them real; at least 12 settle 512 acceptances.
    yield Row("the generator's share of a proposal, ring of 30", span(bits * 17 / LANES * 32 / 30))
    yield Row("the generator's share of a scalar proposal", span(bits / WORDS))

    # Pairs meet within the run at T = 2. At T = 0.5 many stay apart, which is the worst case.
    for T, eta in product((2, 0.5), (30, 100, 256, 1000)):
        coupled, plain = coupled_and_plain(eta, T)
        name = f"coupled run, ring of {eta:,}, T = {T}"
        yield Row(name, span(coupled), f"`sample` {span(plain)}", times(coupled / plain))

    for name, large, small in (
        ("1e7 replicas of a ring of 30, beside 1e4", ("ring(30)", 10**7), ("ring(30)", 10**4)),
        ("a torus of 250,000 spins, beside 10,000", ("torus(500)", 64), ("torus(100)", 64)),
    ):
        more, less = simulation_memory(*large), simulation_memory(*small)
        yield Row(f"memory: {name}", megabytes(more), megabytes(less), times(more / less))
