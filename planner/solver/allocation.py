"""What a plan gives on each arc of a graph."""

from math import inf

import numpy as np

from planner.plan.plan import Plan
from planner.plan.rule import Term, spot_floor
from planner.solver.arrays import Floats
from planner.solver.graph import Graph
from planner.solver.problem import level_table
from planner.solver.rule_kernel import TRIALS, Rule, rule_pass
from planner.solver.sweep import LocalSweep

_ABSENT = Term(0, "", 0.0, -inf, -inf, -inf)


def allocation(plan: Plan, graph: Graph) -> Floats:
    """One share for each arc, in the order of `indices`, by the serving rule.

    Contracts are matched by id, so the graph need not be the one that was planned. A contract that
    the plan lacks gets 0.
    """
    terms = (plan.terms.get(id_, _ABSENT) for id_ in graph.ids)
    rows = [(term.rank, term.slope, term.bid, term.first, term.top_up) for term in terms]
    rank, slope, bid, first, top_up = np.array(rows, dtype=np.float64).reshape(-1, 5).T
    rule = Rule(
        level_table(slope, first, np.zeros_like(slope)),
        level_table(slope, top_up, rank),
        np.zeros((0, TRIALS)),
    )
    shares = np.zeros(graph.arcs)
    per_cpm = spot_floor(1.0, plan.spot_weight)
    LocalSweep(graph)(rule_pass, (1, 2), level_table(slope, bid, slope), per_cpm, rule, shares)
    return shares
