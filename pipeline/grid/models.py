"""What a name on the model axis stands for. To add a family, list it in ``FAMILIES``."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from boltzsweep.pipeline.errors import InputError, unknown
from boltzsweep.pipeline.files.model_files import SUFFIXES, load_model
from boltzsweep.sampler.model import MAX_STRENGTH, IsingModel
from boltzsweep.sampler.structure import ring_coupling

from . import scalars

MAX_EDGES = 5_000_000


class Family(NamedTuple):
    build: Callable[[int, Any, float], IsingModel]
    """From η, the couplings and the field."""
    edges: Callable[[int], int]
    no_such_size: Callable[[int], str | None] = lambda eta: None


def _not_a_square(eta: int) -> str | None:
    is_square = eta >= 9 and math.isqrt(eta) ** 2 == eta
    return None if is_square else f"a torus needs eta = L² with L ≥ 3, not {eta}"


FAMILIES = {
    "ring": Family(IsingModel.ring, lambda eta: eta),
    "torus": Family(
        lambda eta, J, h: IsingModel.torus(math.isqrt(eta), J, h),
        lambda eta: 2 * eta,
        _not_a_square,
    ),
    "complete": Family(IsingModel.complete, lambda eta: eta * (eta - 1) // 2),
}


@dataclass(frozen=True)
class FamilyMember:
    """A member of a family, for whichever η the grid asks."""

    kind: str
    coupling: float = 1.0
    field: float = 0.0
    disorder_seed: int | None = None
    """If given, each edge's sign is drawn from this seed and η."""

    @property
    def definition(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def is_ring(self) -> bool:
        """Whether this is the paper's ring, for which exact answers reach furthest."""
        plain = not self.field and self.disorder_seed is None
        return self.kind == "ring" and self.coupling > 0 and plain

    def edges(self, eta: int) -> int:
        return FAMILIES[self.kind].edges(eta)

    def skip_reason(self, eta: int) -> str | None:
        if eta < 3:
            return f"a {self.kind} needs at least 3 spins"
        if self.edges(eta) > MAX_EDGES:
            return f"{self.kind} with eta = {eta} has more than {MAX_EDGES:,} edges"
        return FAMILIES[self.kind].no_such_size(eta)

    def build(self, eta: int) -> IsingModel:
        return _build(self, eta)


@lru_cache(maxsize=4)
def _build(recipe: FamilyMember, eta: int) -> IsingModel:
    couplings: Any = recipe.coupling
    if recipe.disorder_seed is not None:
        words = np.random.PCG64([recipe.disorder_seed, eta]).random_raw(recipe.edges(eta))
        couplings = np.where(words >> 63, -couplings, couplings)
    return FAMILIES[recipe.kind].build(eta, couplings, recipe.field)


@dataclass(frozen=True)
class GivenModel:
    """One given model, from a file or from Python."""

    model: IsingModel

    @property
    def definition(self) -> dict[str, Any]:
        return {"eta": self.model.eta, "edges": len(self.model.edges), "sha256": self.model.digest}

    @property
    def is_ring(self) -> bool:
        return ring_coupling(self.model) is not None

    def edges(self, eta: int) -> int:
        return len(self.model.edges)

    def skip_reason(self, eta: int) -> str | None:
        return None if eta == self.model.eta else "a given model exists at its own eta only"

    def build(self, eta: int) -> IsingModel:
        return self.model


ModelSpec = FamilyMember | GivenModel


def build_or_refuse(spec: ModelSpec, eta: int | None) -> IsingModel:
    """One model on its own, outside a grid. A fixed model needs no η."""
    if isinstance(spec, GivenModel):
        if eta not in (None, spec.model.eta):
            raise InputError(f"this model has eta = {spec.model.eta}, not {eta}")
        return spec.model
    if eta is None:
        raise InputError(f"a {spec.kind} needs eta, its number of spins")
    if reason := spec.skip_reason(eta):
        raise InputError(reason)
    return spec.build(eta)


def resolve_model(
    name: str, defined: Mapping[str, Any], stored: Callable[[str], ModelSpec | None]
) -> ModelSpec:
    """Look among the config's models, the families and the files, and last in the store."""
    if name in defined:
        return _from_config(name, defined[name])
    if name in FAMILIES:
        return FamilyMember(name)
    path = Path(name).expanduser()
    if not path.is_file() and (kept := stored(name)):
        return kept
    if path.suffix.lower() in SUFFIXES or path.is_file():
        return GivenModel(load_model(path))
    raise unknown("grid.model", name, [*FAMILIES, *defined], ", or a .csv or .coo file")


def _from_config(name: str, spec: Any) -> ModelSpec:
    key = f"models.{name}"
    if name in FAMILIES:
        raise InputError(f"{key} would hide the built-in {name}; choose another name")
    if isinstance(spec, IsingModel):
        return GivenModel(spec)
    if "file" in scalars.section(key, spec):
        return GivenModel(load_model(str(scalars.section(key, spec, ["file"])["file"])))
    scalars.section(key, spec, ["kind", "coupling", "field", "disorder_seed", "file"])
    if str(spec.get("kind")) not in FAMILIES:
        raise unknown(f"{key}.kind", spec.get("kind"), FAMILIES)
    seed = spec.get("disorder_seed")
    return FamilyMember(
        spec["kind"],
        scalars.between(f"{key}.coupling", spec.get("coupling", 1), -MAX_STRENGTH, MAX_STRENGTH),
        scalars.between(f"{key}.field", spec.get("field", 0), -MAX_STRENGTH, MAX_STRENGTH),
        None if seed is None else scalars.whole(f"{key}.disorder_seed", seed, 0, 2**63),
    )
