"""The traffic to come for a book: what a replan, a replay and an availability check start from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from planner.book.contract import Contract, default_priority
from planner.book.flight import Flight
from planner.book.times import format_time
from planner.supply.arrays import Floats
from planner.supply.calendar import Phases, Windows
from planner.supply.cells import every_cell, sampled_cells
from planner.supply.nodes import Nodes
from planner.supply.profiles import Profiles
from planner.supply.traffic import Traffic
from planner.supply.unmatched import unknown_ids, why_unmatched

ARC_BUDGET = 30_000_000
"""Past this many arcs before merging, the graph is built on a sample."""

_NEVER = Flight(inf, inf)


@dataclass(frozen=True)
class Supply:
    """Arrays that run over contracts are in the order of `contracts`."""

    profiles: Profiles
    traffic: Traffic
    uncertainty: Floats
    """The relative standard deviation of one day of each contract's matching traffic."""
    timed: bool = True
    """False for a table without times. Its axis is a flat week, which only dayparts cut."""
    sampled: bool = False
    """Whether the segments stand on a sample of the profiles."""

    @property
    def contracts(self) -> Sequence[Contract]:
        return self.profiles.contracts

    @property
    def start(self) -> float:
        return float(self.traffic.shapes.edges[0])

    @property
    def end(self) -> float:
        """The horizon."""
        return float(self.traffic.shapes.edges[-1])

    @cached_property
    def shares(self) -> Floats:
        """The part of each contract's remaining goal that falls due inside the horizon."""
        return np.array([self._share(flight) for flight in self._flights], np.float64)

    def eligible(self, edges: ArrayLike) -> Floats:
        """What each contract matches while it is open, in bins of time: (contracts, bins)."""
        windows = Windows.of(self._flights, self.start, self.end)
        return windows.volume(self.traffic.matched, np.asarray(edges, np.float64))

    def nodes(self, chosen: ArrayLike | None = None, *, budget: int = ARC_BUDGET) -> Nodes:
        """The merged nodes for the contracts at these positions, or for all."""
        count = len(self.contracts)
        chosen = np.arange(count) if chosen is None else np.asarray(chosen, np.int64)
        wanted = set(chosen.tolist())
        flights = [flight if at in wanted else _NEVER for at, flight in enumerate(self._flights)]
        windows = Windows.of(flights, self.start, self.end)
        phases = Phases.of(windows, self.start, self.end)
        indptr = self.traffic.eligibility.indptr
        too_many = len(phases.open) > 1 and len(phases.open) * (indptr[-1] + len(indptr)) > budget
        return Nodes(
            self.contracts,
            self.traffic,
            phases,
            sampled_cells(self.traffic, windows, phases, budget)
            if too_many
            else every_cell(self.traffic, phases),
            chosen=chosen,
            priority=default_priority(self.contracts),
            sampled=bool(self.sampled or too_many),
        )

    def warnings(self) -> list[str]:
        """Unfinished contracts that no traffic matches, with the cause, and ids not in the book."""
        if self.traffic.total == 0:
            return [f"No traffic is to come after {format_time(self.start // 1)}."]
        matched = self.traffic.mix_by_contract.sum(axis=1)
        return unknown_ids(self.profiles) + [
            f'Contract "{contract.id}" matches no traffic. {why_unmatched(contract, self.profiles)}'
            for contract, volume in zip(self.contracts, matched, strict=True)
            if volume == 0 and contract.goal > 0 and contract.flight.end > self.start
        ]

    @cached_property
    def _flights(self) -> list[Flight]:
        flights = [contract.flight for contract in self.contracts]
        if self.timed:
            return flights
        return [_NEVER if f.end <= self.start else replace(f, start=-inf, end=inf) for f in flights]

    def _share(self, flight: Flight) -> float:
        if flight.end <= self.start or flight.start >= self.end:
            return 0.0
        if flight.end <= self.end or flight.end == inf:
            return 1.0
        inside = flight.open_seconds(self.start, self.end)
        return inside and inside / (inside + flight.open_seconds(self.end, flight.end))
