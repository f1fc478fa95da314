"""Kernels whose cost does not depend on the state. They win when many flips are accepted."""
