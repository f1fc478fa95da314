"""What to tell a user whose target was not reached."""

import math
from typing import NamedTuple

from boltzsweep.sampler.evidence.partners import step_work

from .answers import Shortfall
from .question import Question

_TRAPPED = 4


class Knobs(NamedTuple):
    """What the user calls each setting."""

    replicas: str
    max_work: str


def too_few_pairs(question: Question, knobs: Knobs) -> str | None:
    if question.pairs >= question.pairs_needed:
        return None
    return (
        f"a measured distance of {question.target:g} needs at least {question.pairs_needed:,} "
        f"replicas, and {knobs.replicas} is {question.pairs:,}"
    )


def explain(question: Question, shortfall: Shortfall, knobs: Knobs) -> str:
    """How far the measurement got, and what to try."""
    share_met, followed, expected, is_of_pilot = shortfall
    if (too_few := too_few_pairs(question, knobs)) and share_met > 0.9:
        return too_few
    limit = f"{knobs.max_work} of {question.max_work:g}"
    if not followed:
        return f"the {limit} is too little to follow {question.pairs:,} pairs; raise it"
    # Rounded down, so that pairs left apart never read as 100%.
    met = (
        f"{math.floor(1000 * share_met) / 10:g}% of the pairs met within {followed:,} steps at T_*"
    )
    if is_of_pilot:
        met = f"in the pilot {met}, and a certificate of {question.pairs:,} pairs was out of reach"
    needed = 2 * question.pairs * expected * step_work(question.model)
    if followed > _TRAPPED * expected:
        advice = "the others seem trapped, so try a looser target, more replicas or a higher T_*"
    elif math.isinf(needed):
        advice = (
            f"raise the {limit}; if no more pairs meet then, as in a glass or behind a barrier, "
            "raise T_*"
        )
    else:
        more = max(needed, 4 * question.max_work)
        advice = (
            f"the target may take K ≈ {expected:.2g}, so try {more:.0e} for the {limit}, "
            "a looser target or a higher T_*"
        )
    if question.temperatures is not None or question.strategy != "optimal":
        advice += "; the optimal strategy with the auto schedule may find a quicker route"
    return "; ".join(filter(None, (met, advice, too_few)))
