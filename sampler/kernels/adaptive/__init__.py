"""Kernels whose cost follows the flips. They win when the chain is cold."""
