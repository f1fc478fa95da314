import math

import numpy as np
import pytest

from support.laws import numbered


@pytest.fixture
def is_within():
    def is_within(spins, law, distance):
        """False if the samples' law is shown to lie further from this one. False alarms: 1e-9.

        An empirical law strays by ε with probability at most 2^states e^(−2nε²), by Hoeffding's
        inequality for every set of states.
        """
        seen = np.bincount(numbered(spins), minlength=len(law)) / len(spins)
        margin = math.sqrt((len(law) * math.log(2) + math.log(1e9)) / (2 * len(spins)))
        return abs(seen - law).sum() / 2 <= distance + margin

    return is_within
