"""The Zarr store: its variables and format, and its life cycle from lock to commit.

May import `grid` and `files`.
"""
