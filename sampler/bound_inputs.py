"""An Ising model as the allocator's bounds see it."""

from dataclasses import dataclass

import numpy as np

from .exact.dobrushin import log_gap_floor
from .exact.equilibrium import equilibrium_of
from .exact.spectrum import measured_gap
from .model import Floats, IsingModel


@dataclass(frozen=True)
class BoundInputs:
    """Implements ``boltzsweep.allocator.bounds.Model``."""

    model: IsingModel

    @property
    def eta(self) -> int:
        return self.model.eta

    @property
    def depth(self) -> float:
        return self.model.depth

    @property
    def energy_range(self) -> tuple[float, float]:
        equilibrium = equilibrium_of(self.model)
        return equilibrium.energy_range if equilibrium else (-self.depth / 2, self.depth / 2)

    def log_partition(self, betas: Floats) -> Floats | None:
        equilibrium = equilibrium_of(self.model)
        return equilibrium.log_partition(betas) if equilibrium else None

    def proven_log_gap(self, betas: Floats) -> Floats:
        return log_gap_floor(self.model, betas)

    def measured_log_gap(self, betas: Floats) -> Floats:
        gaps = [measured_gap(self.model, beta) if beta else 1 / self.eta for beta in betas.flat]
        with np.errstate(divide="ignore"):
            return np.log(gaps).reshape(betas.shape)
