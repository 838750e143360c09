"""A contract's line: what it should have delivered by a given time."""

from bisect import bisect_right
from math import inf

from planner.book.contract import Contract, Pacing
from planner.book.flight import Flight
from planner.plan.schedule import Schedule

FRONTLOAD = 0.4
"""How much faster a frontloaded line starts. The gain shrinks evenly to nothing at the end."""
SLOWEST, FASTEST = 0.3, 2.0
"""The rates at which a contract returns to its line, against spreading its rest evenly."""


def spread_rest(contract: Contract, delivered: float, now: float) -> Schedule | None:
    """A line that spreads what is left over the open time left; None for a flight with no end."""
    flight = contract.flight
    if flight.end == inf:
        return None
    times = (min(max(now, flight.start), flight.end), flight.end)
    return Schedule(times, (0.0, 1.0), delivered, contract.goal, delivered)


def progress_at(schedule: Schedule, flight: Flight, now: float) -> float:
    times, progress = schedule.times, schedule.progress
    after = bisect_right(times, now)
    if after == 0:
        return progress[0]
    if after == len(times):
        return 1.0
    before = times[after - 1]
    whole = flight.open_seconds(before, times[after])
    part = flight.open_seconds(before, now) / whole if whole else 0.0
    return progress[after - 1] + part * (progress[after] - progress[after - 1])


def elapsed(schedule: Schedule, progress: float) -> float:
    """How much has run of the part of the line that was left when the schedule was made."""
    first = schedule.progress[0]
    return (progress - first) / (1.0 - first) if first < 1.0 else 1.0


def target(schedule: Schedule, pacing: Pacing, progress: float) -> float:
    """The count to hold at this progress: the line, or a steady way back to it."""
    share, speed = progress, 1.0 + schedule.lead
    if pacing is Pacing.FRONTLOADED:
        share *= 1.0 + FRONTLOAD * (1.0 - progress)
    line = schedule.base + (schedule.goal - schedule.base) * speed * share
    even = (schedule.goal - schedule.delivered) * speed * elapsed(schedule, progress)
    # Counts are whole, so a contract within one impression of its line is on it.
    least = schedule.delivered - 1.0 + SLOWEST * even
    most = schedule.delivered + 1.0 + FASTEST * even
    return min(max(line, least), most)
