"""Contracts as operators see them."""

from contextlib import suppress
from typing import Any

from app.api.columns import defaults_of
from app.serving.worker import Worker
from planner.book.contract import Contract
from planner.book.fields import COLUMNS
from planner.decision.standing import LeftOut, closed_because
from planner.errors import StoreError
from planner.store import book

_STATUSES = {
    LeftOut.GOAL_REACHED: "finished",
    LeftOut.ENDED: "ended",
    LeftOut.PAUSED: "paused",
    LeftOut.NOT_STARTED: "scheduled",
}


async def delivered_counts(worker: Worker) -> dict[str, int]:
    """From the store, after this worker's own flush; from memory while the store is away."""
    await worker.catch_up()
    if worker.ledger.connected:
        with suppress(StoreError):
            return await book.read_delivered(worker.store)
    return worker.ledger.delivered()


class Views:
    """Reads one catalog, so it may be used from a thread while the worker moves on."""

    def __init__(self, worker: Worker, delivered: dict[str, int]) -> None:
        self.catalog, self._delivered, self._now = worker.catalog, delivered, worker.clock()

    def status(self, contract: Contract) -> str:
        reason, _ = closed_because(contract, self._delivered.get(contract.id, 0), self._now)
        return _STATUSES.get(reason, "active") if reason else "active"

    def outlook(self, id_: str) -> tuple[float | None, float | None]:
        """The projected final count and shortfall; None until a plan with a forecast covers it."""
        stored, published = self.catalog.book[id_], self.catalog.published
        contract, delivered = stored.contract, self._delivered.get(id_, 0)
        if self.status(contract) in ("finished", "ended"):
            return delivered, max(0, contract.goal - delivered)
        if not published or not published.covers(stored) or not published.has_forecast:
            return None, None
        projected = max(delivered, int(published.about["projected"].get(id_, delivered)))
        return projected, max(0, contract.goal - projected)

    def contract(self, id_: str) -> dict[str, Any]:
        standing = self.catalog.standings[id_]
        contract = standing.contract
        defaults = defaults_of(contract, standing.priority)
        projected, shortfall = self.outlook(id_)
        return {
            **dict.fromkeys(COLUMNS),
            **defaults,
            **contract.fields,
            "delivered": self._delivered.get(id_, 0),
            "status": self.status(contract),
            "projected": projected,
            "shortfall": shortfall,
            "defaulted": defaults,
        }

    def at_risk(self) -> list[tuple[Contract, float]]:
        """The contracts that can still deliver but are heading for a shortfall, and its size."""
        return [
            (stored.contract, short)
            for id_, stored in self.catalog.book.items()
            if (short := self.outlook(id_)[1]) and self.status(stored.contract) != "ended"
        ]
