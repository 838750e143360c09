"""Compile the kernels ahead of the first plan: `python -m planner.solver.precompile`."""

from planner.solver.graph import Graph
from planner.solver.solve import solve


def compile_kernels() -> None:
    """Compile, or load from the cache, every kernel for books of up to 65,535 contracts."""
    graph = Graph.from_csr([1.0], [0, 2], [0, 1], goal=[1, 1], penalty=[1, 2], priority=[1, 1])
    # A warm start that is not yet optimal takes Newton steps, which a cold one would not.
    solve(graph, warm_start=solve(graph, iterations=1))


if __name__ == "__main__":
    compile_kernels()
