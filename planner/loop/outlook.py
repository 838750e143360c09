"""Where each contract is heading under a plan."""

from planner.book.contract import Contract, Pacing
from planner.book.position import Position
from planner.decision.line import elapsed, progress_at, target
from planner.loop.demand import is_running
from planner.loop.outcome import Outlook
from planner.plan.plan import Entry, Plan
from planner.plan.schedule import Schedule

# A converged solve leaves a goal open by about its tolerance, which is no shortfall.
_IN_FULL = 1 - 1e-4
_PATH_STEPS = 8


def outlooks(position: Position, plan: Plan, now: float) -> dict[str, Outlook]:
    """A running contract that the forecast does not reach is taken to finish."""
    entries = {entry.id: entry for entry in plan.entries}
    result = {}
    for contract in position.contracts:
        delivered = position.delivered.get(contract.id, 0.0)
        if not is_running(position, contract, now):
            result[contract.id] = Outlook(delivered)
            continue
        entry, schedule = entries.get(contract.id), plan.schedules.get(contract.id)
        projected = float(contract.goal)
        if entry and entry.planned < _IN_FULL * entry.goal:
            projected = delivered + position.remaining(contract) * entry.planned / entry.goal
        path = _path(contract, entry, schedule, projected) if schedule else ()
        result[contract.id] = Outlook(projected, path)
    return result


def _path(
    contract: Contract, entry: Entry | None, schedule: Schedule, projected: float
) -> tuple[tuple[float, float], ...]:
    first, last, delivered = schedule.times[0], schedule.times[-1], schedule.delivered

    def count(time: float) -> float:
        progress = progress_at(schedule, contract.flight, time)
        if projected < contract.goal:
            return delivered + (projected - delivered) * elapsed(schedule, progress)
        if contract.pacing is Pacing.ASAP and entry:
            return delivered + max(entry.supply, entry.goal) * elapsed(schedule, progress)
        return max(delivered, target(schedule, contract.pacing, progress))

    times = [first + (last - first) * step / _PATH_STEPS for step in range(1, _PATH_STEPS)]
    return (first, delivered), *((t, min(count(t), projected)) for t in times), (last, projected)
