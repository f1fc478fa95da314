"""Samples for the user: as a file, from a stored cell, and as a dimod sampler.

May import `planning`, `store`, `grid` and `files`.
"""
