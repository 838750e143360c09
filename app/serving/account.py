"""One worker's count and lease for one contract."""

from math import ceil, inf

from planner.decision.standing import Standing

# With fewer impressions left than this for each worker, an idle worker holds none of them.
SCARCE = 32
_ACTIVE_SECONDS = 0.3


class Account:
    __slots__ = (
        "count", "dry", "lease", "low", "marks", "refused", "reserved", "sending", "standing",
        "stored", "unrendered", "waiting", "wanted_at",
    )  # fmt: skip

    def __init__(self, standing: Standing, stored: int) -> None:
        self.standing = standing
        self.stored = stored
        """The total in the store when last heard."""
        self.sending = 0
        """Impressions in the batch that the store has yet to confirm."""
        self.count = 0
        self.marks: dict[str, float] = {}
        """Impressions that another worker may report too: their names and times."""
        self.unrendered = 0
        self.refused = 0
        self.lease = 0
        """How many more this worker may serve without asking."""
        self.low = 0
        """The lease at which to ask for more without waiting for the next report."""
        self.reserved = 0
        """Taken from the lease by requests that are not yet decided."""
        self.waiting = 0
        self.wanted_at = -inf
        self.dry = False
        """The store had nothing to grant when last asked."""

    @property
    def unconfirmed(self) -> int:
        return self.sending + self.count + len(self.marks)

    @property
    def delivered(self) -> int:
        return self.stored + self.unconfirmed

    def recount(self, alike: int = 1) -> None:
        """Tell pacing the count, taking it that `alike` workers have each served as this one."""
        self.standing.count(self.stored + alike * self.unconfirmed)

    def resize(self, workers: int, now: float, monotonic: float) -> int:
        """Give up any lease beyond this worker's share, and return how much more to ask for.

        The workers' shares add up to half of what is left, so leases shrink towards the end.
        """
        contract = self.standing.contract
        left = max(0, int(contract.goal - self.delivered))
        active = self.waiting or monotonic - self.wanted_at < _ACTIVE_SECONDS
        share = max(ceil(left / (2 * workers)), min(left, self.waiting))
        idle = workers > 1 and left < SCARCE * workers and not active
        if idle or contract.paused or now >= contract.flight.end:
            share = 0
        self.low = share // 4
        if self.lease > 1.5 * share:
            self.lease = share
        return share - self.lease if self.lease < 0.75 * share else 0
