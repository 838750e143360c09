import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array

from planner.replay.hindsight import least_penalty


def by_highs(supply, arcs, goal, penalty):
    node, contract = np.nonzero(arcs)
    limits = np.vstack((np.eye(len(supply))[:, node], np.eye(len(goal))[:, contract]))
    best = linprog(-penalty[contract], A_ub=limits, b_ub=np.concatenate((supply, goal)))
    return penalty @ goal + best.fun


@pytest.mark.parametrize("seed", range(60))
def test_the_flow_reaches_the_optimum_of_the_linear_programme(seed):
    rng = np.random.default_rng(seed)
    nodes, contracts = rng.integers(1, 60), rng.integers(1, 25)
    arcs = rng.random((nodes, contracts)) < rng.uniform(0.05, 0.4)
    arcs[0, 0] = True
    supply = rng.lognormal(3, 1.5, nodes) * (rng.random(nodes) > 0.1)
    goal = rng.dirichlet(np.ones(contracts)) * supply.sum() * rng.uniform(0.5, 1.5)
    penalty = rng.integers(0, 6, contracts) / 100
    best = least_penalty(supply, csr_array(arcs.astype(float)), goal, penalty)
    assert best.penalty == pytest.approx(by_highs(supply, arcs, goal, penalty), abs=1e-7)
    assert (best.flow.sum(axis=1) <= supply + 1e-9).all()
    assert (best.flow.data >= 0).all()
