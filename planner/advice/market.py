"""A book on its supply nodes, with the arcs laid open for questions about who takes what."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from planner.book.position import Position
from planner.loop.demand import demand, yield_of
from planner.plan.plan import Plan
from planner.solver.allocation import allocation
from planner.solver.graph import Graph
from planner.supply.arrays import Floats, Ints
from planner.supply.nodes import Nodes
from planner.supply.supply import Supply


@dataclass(frozen=True)
class Market:
    """Arrays that run over contracts are in the order of `nodes.contracts`, and in draws."""

    nodes: Nodes
    goals: Floats
    yields: Floats

    @classmethod
    def of(cls, position: Position, supply: Supply, now: float, also: list[int]) -> "Market":
        """The contracts that want this supply, then those at the positions `also` with no goal."""
        chosen, goals = demand(position, supply, now)
        nodes = supply.nodes(chosen + also)
        yields = np.array([yield_of(position, contract) for contract in nodes.contracts])
        return cls(nodes, np.pad(goals, (0, len(also))), yields)

    @cached_property
    def graph(self) -> Graph:
        return self.nodes.graph(self.goals)

    @cached_property
    def arcs(self) -> csr_array:
        """Shape (nodes, contracts), with 1 where the contract may take the node."""
        return self._matrix(np.ones(len(self.nodes.indices), np.int8))

    def shares(self, plan: Plan) -> csr_array:
        """The part of each node that the plan gives to each contract."""
        return self._matrix(allocation(plan, self.graph))

    def planned(self, plan: Plan) -> Floats:
        planned = {entry.id: entry.planned for entry in plan.entries}
        return np.array([planned[id_] for id_ in self.graph.ids])

    def _matrix(self, by_arc: Floats | Ints) -> csr_array:
        nodes = self.nodes
        size = len(nodes.volume), len(nodes.contracts)
        # With 64-bit row pointers SciPy would copy the indices to 64 bits too.
        indptr = nodes.indptr.astype(np.int32) if len(by_arc) < 2**31 else nodes.indptr
        return csr_array((by_arc, nodes.indices, indptr), size)
