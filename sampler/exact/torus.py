"""The mean energy of the finite square torus in zero field, from Kaufman's partition function.

With x = βJ and side L, Z = ½ (2 sinh 2x)^(L²/2) times a sum of four products of L factors each:
2 cosh(Lγ_k/2) or 2 sinh(Lγ_k/2), over the odd or over the even k below 2L. Here
cosh γ_k = cosh 2x coth 2x − cos(πk/L), except that γ_0 = 2x + log tanh x changes sign at T_c.
"""

import math

import numpy as np

# Below the first x the formula cancels, and the series' leading term is the more accurate.
# Above the second the torus is in its ground state to every digit.
_HOT, _FROZEN = 1e-6, 40.0


def torus_energy(side: int, coupling: float, beta: float) -> float:
    """For J ≥ 0."""
    x = min(beta * coupling, _FROZEN)
    if x < _HOT:
        return -2 * side**2 * coupling * math.tanh(x)
    sinh, cosh = math.sinh(2 * x), math.cosh(2 * x)
    gamma = np.arccosh(cosh**2 / sinh - np.cos(np.pi * np.arange(1, 2 * side) / side))
    slope = np.append(2 + 2 / sinh, 2 * cosh * (1 - sinh**-2) / np.sinh(gamma))
    # At γ_0 = 0 a product vanishes while its logarithmic derivative diverges.
    gamma = np.append(2 * x + math.log(math.tanh(x)) or 1e-30, gamma)

    logs, signs, derivatives = [], [], []
    for parity in (0, 1):
        angle, rate = side * gamma[parity::2] / 2, side * slope[parity::2] / 2
        log_cosh, tanh = np.logaddexp(angle, -angle).sum(), np.tanh(angle)
        logs += [log_cosh, log_cosh + np.log(abs(tanh)).sum()]
        signs += [1, np.sign(tanh[0])]
        derivatives += [(rate * tanh).sum(), (rate / tanh).sum()]
    weights = np.array(signs) * np.exp(np.array(logs) - max(logs))
    products = (weights * derivatives).sum() / weights.sum()
    return -coupling * float(side**2 * cosh / sinh + products)
