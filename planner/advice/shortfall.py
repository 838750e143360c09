"""Why a contract will fall short, in plain words, and the goal that would fit."""

from collections.abc import Collection
from math import floor

from planner.advice.answer import Cause, Shortfall
from planner.advice.limits import Limits
from planner.advice.rivals import Rivalry, rivalries
from planner.advice.words import impressions
from planner.book.contract import Contract
from planner.book.position import Position
from planner.book.words import listed
from planner.loop.demand import yield_of
from planner.loop.outcome import Outcome
from planner.plan.plan import Entry, Plan
from planner.supply.supply import Supply

Reason = tuple[Cause, str]

# A solve stops about this part of a goal before the whole number that it is heading for.
_UNCONVERGED = 1e-5


def why_short(
    position: Position,
    supply: Supply | None,
    outcome: Outcome,
    *,
    now: float,
    ids: Collection[str] | None = None,
) -> dict[str, Shortfall]:
    """For each contract, or each of `ids`, that this replan expects to end below its goal."""
    short = {
        at: contract
        for at, contract in enumerate(position.contracts)
        if outcome.outlooks[contract.id].projected < contract.goal
        and (ids is None or contract.id in ids)
    }
    if not short:
        return {}
    plan, found = outcome.plan, {}
    entries = {entry.id: entry for entry in plan.entries}
    crowded = [c.id for c in short.values() if c.id in entries and _crowded_out(entries[c.id])]
    contested = rivalries(position, supply, plan, now, crowded) if supply and crowded else {}
    limits = Limits(supply) if supply else None
    for at, contract in short.items():
        rivalry, projected = contested.get(contract.id), outcome.outlooks[contract.id].projected
        if limits and contract.id in entries:
            entry, kept = entries[contract.id], yield_of(position, contract)
            reasons = _reasons(limits, at, contract, entry, kept, rivalry, plan)
        elif contract.flight.end <= now:
            reasons = [(Cause.ENDED, "Its flight has ended.")]
        else:
            reasons = [(Cause.PAUSED, "It is paused.")]
        fitting = floor(projected + min(_UNCONVERGED * contract.goal, 0.5))
        found[contract.id] = Shortfall(
            kind=reasons[0][0],
            cause=" ".join(words for _, words in reasons),
            short=round(contract.goal - fitting),
            fitting_goal=fitting,
            rivals=rivalry.rivals if rivalry else (),
        )
    return found


def _crowded_out(entry: Entry) -> float:
    """The draws that a contract misses although they match it, unless that is mere rounding."""
    missed = min(entry.goal, entry.supply) - entry.planned
    return missed if missed > 1e-3 * (entry.goal - entry.planned) else 0.0


def _reasons(
    limits: Limits,
    at: int,
    contract: Contract,
    entry: Entry,
    kept: float,
    rivalry: Rivalry | None,
    plan: Plan,
) -> list[Reason]:
    """Each cause that has a part in the shortfall, the largest first."""
    due = entry.goal * kept
    parts: list[tuple[float, Reason]] = []
    if entry.supply < due:
        parts.append((due - entry.supply, limits.tightest(at, due, entry.supply)))
    if kept < 1:
        uncounted = min(entry.planned, due) - entry.planned * kept
        parts.append((uncounted, _not_counted(contract, kept)))
    if rivalry:
        missed = min(due, entry.supply) - entry.planned
        parts.append((missed, _outbid(entry, rivalry, plan)))
    parts.sort(key=lambda part: -part[0])
    return [reason for size, reason in parts if size >= 0.01 * parts[0][0]]


def _not_counted(contract: Contract, kept: float) -> Reason:
    lost = f"{1 - kept:.0%} of the impressions that it wins"
    if contract.cap:
        cap = contract.fields.get("frequency_cap")
        return Cause.CAPPED, f"{lost} are not counted, as it is capped at {cap} for each user."
    return Cause.UNRENDERED, f"{lost} never render, or clash with another ad on the page."


def _outbid(entry: Entry, rivalry: Rivalry, plan: Plan) -> Reason:
    if rivalry.rivals and rivalry.unfilled < _crowded_out(entry) / 2:
        names = listed([rival.id for rival in rivalry.rivals], most=3, others=rivalry.unnamed)
        return Cause.CONTENDED, (
            f"It loses to {names}: of the {impressions(entry.supply)} that it matches, "
            f"others get {rivalry.taken:,.0f}."
        )
    left = f"The plan leaves {rivalry.unfilled:,.0f} of the impressions that it matches"
    if plan.spot_weight:
        return Cause.DECLINED, f"{left} to the spot market, as they are not worth its penalty."
    return Cause.DECLINED, f"{left} unfilled, as its even mix outweighs its penalty."
