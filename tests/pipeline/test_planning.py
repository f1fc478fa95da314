"""``plan``, from Python and as a command."""

import json
from pathlib import Path

from boltzsweep.sampler import IsingModel
from support import oracle


def test_plan_gives_the_least_budget_and_keeps_its_word(command):
    def plan(*arguments):
        return json.loads(command("plan", "--T-star", 1, *arguments, "--json").out)

    least = plan("--eta", 30, "--tv", 0.01)
    assert (least["K"], sum(least["steps"]), least["temperatures"][-1]) == (14_400, 14_400, 1)
    assert least["tv_bound"] <= 0.01 < plan("--eta", 30, "--K", 14_399)["tv_bound"]

    Path("m.csv").write_text("i,j,coupling\n0,1,0.5\n1,2,-0.7\n2,2,0.2\n")
    own, model = (
        plan("--model", "m.csv"),
        IsingModel.from_edges([(0, 1), (1, 2)], [0.5, -0.7], [0, 0, 0.2]),
    )
    assert oracle.distance(model, own["temperatures"], own["steps"]) <= own["tv_bound"] <= 0.01
    assert "K = 14,400 steps" in command("plan", "--eta", 30, "--T-star", 1).out


def test_plan_says_when_no_bound_is_useful(command):
    cold = ["plan", "--model", "torus", "--eta", 256, "--T-star", 2]
    assert command(*cold).out.startswith("No useful guarantee")
    assert json.loads(command(*cold, "--json").out)["K"] is None
    assert command(*cold, "--K", "1e9").out.startswith("No guarantee at K = 1,000,000,000")
