"""Partners for replicas, and the steps that a replica and its partner take to meet.

On the complete graph only the number of up spins is followed, and states come back sorted.
"""

import hashlib
from functools import lru_cache

import numpy as np

from boltzsweep.sampler.chain import meet, run_phase
from boltzsweep.sampler.exact.curie_weiss import CurieWeiss
from boltzsweep.sampler.exact.laws import exact_sampler
from boltzsweep.sampler.kernels.streams import Stream, stream_for
from boltzsweep.sampler.model import Ints, IsingModel
from boltzsweep.sampler.observables import Up
from boltzsweep.sampler.structure import is_curie_weiss

from .mirror import mirror_of


def named_stream(model: IsingModel, name: str) -> Stream:
    """Streams of different names are independent, of each other and of every chain's own."""
    digest = hashlib.sha256(f"{name} of {model.digest}".encode()).digest()
    return stream_for(int.from_bytes(digest[:16]), 0)


def exact_partners(model: IsingModel, beta: float, count: int, name: str) -> Up:
    """Draws from π. They are costly, so chains that ask under one name are given the same."""
    return np.unpackbits(_packed_draws(model, beta, count, name), axis=1, count=count)


@lru_cache(maxsize=128)
def _packed_draws(model: IsingModel, beta: float, count: int, name: str) -> Up:
    sampler = exact_sampler(model)
    assert sampler is not None
    random = named_stream(model, f"draws at {beta} for {name}").numpy
    return np.packbits(sampler.draw(beta, count, random), axis=1)


def step_work(model: IsingModel) -> float:
    """What a step counts for against ``max_work``: more on a dense graph."""
    return 1.0 if is_curie_weiss(model) else max(1.0, len(model.edges) / (2 * model.eta))


def advance(model: IsingModel, up: Up, beta: float, steps: int, stream: Stream) -> None:
    if beta and (alike := CurieWeiss.for_model(model)):
        alike.advance(up, beta, steps, _seed(stream))
    else:
        run_phase(model, up, beta, steps, stream)


def meeting_times(
    model: IsingModel, up: Up, partner: Up, beta: float, limit: int, mirrored: bool, stream: Stream
) -> Ints:
    """Each pair's meeting step, or ``limit + 1``. Pairs still apart are left ready to go on."""
    mirror = mirror_of(model) if mirrored else None
    if alike := CurieWeiss.for_model(model):
        return alike.meet(up, partner, beta, limit, bool(mirror), _seed(stream))
    if mirror:
        mirror.align(up, partner)
    return meet(model, up, partner, beta, limit, bool(mirror and mirror.is_whole), stream)


def _seed(stream: Stream) -> np.uint64:
    return np.uint64(stream.numpy.randint(0, 2**64, dtype=np.uint64))
