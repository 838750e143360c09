"""What the traffic has shown, for warnings and hints about targeting."""

from app.serving.worker import Worker
from planner.book.contract import Contract
from planner.book.vocabulary import Vocabulary, never_seen
from planner.store import plans


async def vocabulary(worker: Worker) -> Vocabulary:
    """The attributes and values in the traffic as of the last replan."""
    if worker.catalog.plan_version is None or not worker.ledger.connected:
        return {}
    note = await plans.read_note(worker.store, worker.catalog.plan_version, "vocabulary")
    return dict(note.get("attributes", {}))


def targeting_warnings(contract: Contract, seen: Vocabulary) -> list[str]:
    """None where no attribute has been seen at all, since then every targeting would get one."""
    return never_seen(contract.targeting, seen) if seen else []
