"""Dask workers: on this machine, in a batch system, or already running.

May import `grid` and `files`.
"""
