"""What can be known with no Monte Carlo error: Boltzmann laws, exact draws, gaps and distances.

May import `chain` and `kernels`.
"""
