"""A Dask cluster of two worker processes against the in-memory solve, with and without a death."""

import logging
import os
import signal

from distributed import Client, LocalCluster

from benchmarks.planning.graphs import skewed
from benchmarks.planning.measure import duration, heading, row
from planner import solve


def two_workers():
    """A cluster on loopback, with no dashboard. A worker that dies is replaced."""
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def solve_through_a_death(graph, cluster):
    """Solve on the cluster, and kill one of its workers after the third pass."""
    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        victims = list(client.run(os.getpid).values())[:1]

    def kill(passes, _gap):
        if passes >= 3 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    plan = solve(graph, scheduler=cluster.scheduler_address, progress=kill)
    if victims:
        raise RuntimeError("The solve ended before a worker could be killed.")
    return plan


def against_memory():
    graph = skewed(1_000_000, 2000).graph()
    solve(graph, iterations=1)
    local = solve(graph)
    print(f"{graph}\n")
    heading("Run", "Passes", "Time", "Objective against in memory")
    with two_workers() as cluster:
        solve(graph, scheduler=cluster.scheduler_address, iterations=1)
        plans = {
            "In memory": local,
            "Two workers": solve(graph, scheduler=cluster.scheduler_address),
            "Two workers, one killed": solve_through_a_death(graph, cluster),
        }
    for name, plan in plans.items():
        difference = abs(plan.objective / local.objective - 1)
        row(name, plan.passes, duration(plan.seconds), f"{difference:.0e}")
