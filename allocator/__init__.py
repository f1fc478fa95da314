"""Allocate a budget of Markov-chain steps over cooling phases, for the best guarantee."""

from .strategies import Allocation, allocate, budget_needed, optimal_table
from .terms import Terms

__all__ = ["Allocation", "Terms", "allocate", "budget_needed", "optimal_table"]
