"""The compiled loops that move replicas, and their random numbers.

May import `model`, `structure`, `observables` and `compiled`.
"""
