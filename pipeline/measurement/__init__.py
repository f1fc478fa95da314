"""The measured bound: a pilot proposes a split of the steps, and fresh pairs certify it.

A measurement yields rounds of independent jobs, for threads or workers to run. May import `store`,
for its variables, and the stages below it.
"""
