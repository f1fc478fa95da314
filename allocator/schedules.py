"""Named cooling schedules. To add one, write its function and list it in ``SCHEDULES``.

Each maps final temperatures, as a column, to rows of finite temperatures that end in them.
"""

from collections.abc import Callable

import numpy as np

from .terms import Floats


def direct(T_star: Floats) -> Floats:
    """∞ → T_* in one change."""
    return T_star


def linear_beta(T_star: Floats, M: int) -> Floats:
    """β_i = i β_*/M."""
    return T_star * (M / np.arange(1, M + 1))


def geometric(T_star: Floats, M: int, R: float = 2.0) -> Floats:
    """T_i = T_* R^(M − i)."""
    return T_star * float(R) ** np.arange(M - 1, -1, -1)


SCHEDULES: dict[str, Callable[..., Floats]] = {
    "direct": direct,
    "linear_beta": linear_beta,
    "geometric": geometric,
}
