"""The learner and its C export, on one game of each kind."""

import numpy as np
import pytest
from export_support import printed_by_example
from kinds import Kind
from numpy.testing import assert_allclose

import symidg

GAMES = ["f16_zero_sum", "duopoly", "pvtol_cross_term", "pvtol_discrete", "pvtol_discount"]


@pytest.mark.parametrize("name", GAMES)
def test_the_learner_reaches_the_offline_set_and_the_c_agrees(name, tmp_path):
    kind = Kind.listed(name)
    model, data = kind.game().compile(), kind.runs(kind.gain, count=12, rows=200)
    learner = symidg.Learner(model)
    learner.replay(data)
    offline = symidg.identify(model, data, verify=False)
    admissible = learner.result(verify=False).costs
    for at, player in enumerate(offline.players):
        assert player.solution_set.distance(learner.costs[at]) < 1e-9
        assert player.solution_set.contains(admissible[at])
    printed = printed_by_example(model, data, tmp_path)
    assert_allclose(printed["state"], learner.costs[0].state_weights, rtol=1e-4, atol=1e-6)
    assert np.any(printed["state"])
