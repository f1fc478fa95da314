"""Ising models, and the Metropolis chain that samples them."""

from .chain import sample
from .model import IsingModel

__all__ = ["IsingModel", "sample"]
