"""What simulation says of a run: means, confidence limits and certificates.

May import `exact`, `chain` and `kernels`.
"""
