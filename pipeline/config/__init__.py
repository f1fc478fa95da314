"""From overrides and YAML to a checked experiment.

May import `store`, `clusters` and the stages below them.
"""
