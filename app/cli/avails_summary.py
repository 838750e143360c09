"""What `shale avails` prints for people."""

from collections.abc import Sequence

from app.cli.tables import aligned
from planner.advice.answer import Availability, WhatIf

_MOST_LISTED = 10


def summary(answer: Availability) -> str:
    period = f" from {answer.start} to {answer.end}" if answer.start else ""
    totals = [("Matched", f"{answer.matched:,}"), ("Available", f"{answer.available:,}")]
    if answer.expected_yield < 1:
        totals.append(("Expected to count", f"{answer.expected_yield:.0%}"))
    contending = [(other.id, f"{other.impressions:,}") for other in answer.contending]
    blocks = [_table(f"Impressions{period}", totals)]
    if contending:
        blocks.append(_table("Contending, with what the plan gives each of it", contending))
    elif answer.matched:
        blocks.append("No booked contract contends for it.")
    if answer.what_if:
        blocks += _what_if(answer.what_if)
    return "\n\n".join(blocks) + "\n"


def _what_if(sale: WhatIf) -> list[str]:
    amounts = {
        "Marginal cost per thousand": sale.marginal_cpm,
        "Revenue": sale.revenue,
        "Its own penalty": sale.penalty,
        "Others' added penalty": sale.added_penalty,
        "Spot revenue lost": sale.spot_revenue_lost,
        "Net": sale.net,
        "Worth of its clicks": sale.click_value,
    }
    facts = [("It would get", f"{sale.planned:,} of {sale.due:,}")]
    facts += [(name, f"{amount:z,.2f}") for name, amount in amounts.items() if amount is not None]
    losses = [(loss.id, f"{loss.impressions:,}", f"{loss.penalty:,.2f}") for loss in sale.losses]
    return [
        _table(f"With a goal of {sale.goal:,.0f} booked", facts),
        _table("Who would lose, how many impressions, and at what penalty", losses)
        if losses
        else "No booked contract would lose anything.",
    ]


def _table(heading: str, rows: Sequence[tuple[str, ...]]) -> str:
    shown, hidden = rows[:_MOST_LISTED], len(rows) - _MOST_LISTED
    lines = [line.rstrip() for line in aligned([(*row, "") for row in shown])]
    if hidden > 0:
        lines.append(f"  and {hidden:,} more (see --json)")
    return "\n".join([heading, *lines])
