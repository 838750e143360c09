"""The compiled rule and the streamed Stage Two, tied to their plain definitions."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planner import Graph, allocation, solve
from planner.plan.rule import supply_price
from tests.solver.graphs import by_position, instance, instances, walk_in_order


def by_the_rule(plan, problem):
    shares = []
    for node, (start, stop) in enumerate(pairwise(problem.indptr)):
        ids = [str(j) for j in problem.indices[start:stop]]
        prices = {}
        if problem.value is not None:
            values = dict(zip(ids, problem.value[start:stop], strict=True))
            prices = {"spot_cpm": problem.spot_cpm[node], "values": values}
        shares += plan.probabilities(ids, **prices).values()
    return shares


@given(instances() | instances(money=True), st.sampled_from(["auto", "shale", "hwm"]))
def test_serving_the_forecast_reproduces_the_planned_allocation(problem, method):
    graph = problem.graph()
    plan = solve(graph, method, iterations=3 if method == "shale" else None, spot_weight=1)
    assert allocation(plan, graph) == pytest.approx(by_the_rule(plan, problem), abs=1e-9)


@given(instances(), instances(money=True), st.sampled_from([0, 0.01]))
def test_the_compiled_rule_is_the_rule_for_any_plan_on_any_graph(planned, actual, raised):
    plan = solve(planned.graph(), iterations=2, spot_weight=1)
    plan = replace(plan, entries=tuple(replace(e, zeta=e.zeta + raised) for e in plan.entries))
    assert allocation(plan, actual.graph()) == pytest.approx(by_the_rule(plan, actual), abs=1e-9)


def test_contracts_are_matched_by_id():
    terms = {"penalty": [1, 1], "priority": [1, 1]}
    planned = Graph.from_csr([10], [0, 2], [0, 1], goal=[2, 5], ids=["a", "b"], **terms)
    other = Graph.from_csr([10], [0, 2], [0, 1], goal=[1, 1], ids=["b", "new"], **terms)
    assert allocation(solve(planned), other) == pytest.approx([0.5, 0])


def in_impressions(problem, shares):
    return shares * problem.supply[problem.nodes]


@given(instances())
def test_hwm_is_the_papers_walk(problem):
    graph = problem.graph()
    left = np.ones(len(problem.supply))
    walked = walk_in_order(problem, left, lambda j, _: (problem.goal[j], lambda level: level))
    difference = in_impressions(problem, allocation(solve(graph, "hwm"), graph) - walked)
    assert difference == pytest.approx(0, abs=1e-7 * problem.goal.sum())


@given(instances(), st.sampled_from([0, 2, 50]))
def test_the_top_up_is_the_papers_walk(problem, iterations):
    graph = problem.graph()
    options = {"method": "shale", "iterations": iterations, "tolerance": 0}
    plan = solve(graph, top_up=False, **options)
    first = allocation(plan, graph)
    rows = (map(str, problem.indices[start:stop]) for start, stop in pairwise(problem.indptr))
    beta = np.array([supply_price([plan.terms[j] for j in row if j in plan.terms]) for row in rows])
    need = problem.goal - by_position(plan, "planned")

    def level_of(j, nodes):
        return need[j], lambda level: plan.terms[str(j)].slope * np.maximum(level - beta[nodes], 0)

    left = np.maximum(1 - np.bincount(problem.nodes, first, len(problem.supply)), 0)
    walked = first + walk_in_order(problem, left, level_of)
    difference = in_impressions(problem, allocation(solve(graph, **options), graph) - walked)
    assert difference == pytest.approx(0, abs=1e-7 * problem.goal.sum())


def test_the_top_up_fills_a_contract_that_the_optimum_leaves_short():
    rows = [(100, [0, 1]), (100, [1])]
    graph = instance(rows, goal=[90, 100], penalty=0.001, priority=1).graph()
    plain, topped = solve(graph, top_up=False), solve(graph)
    assert topped.certificate == plain.certificate
    assert by_position(plain, "planned")[1] < 90
    assert by_position(topped, "planned")[1] == pytest.approx(100, rel=1e-6)
