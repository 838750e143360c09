"""A replay as one HTML page that loads nothing and runs nothing."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files

import numpy as np

from planner.replay.charts import chart, sparkline
from planner.replay.measures import extent, measures
from planner.replay.scene import Scene
from planner.replay.score import PACING_BAND, PACING_TIME, Result
from planner.replay.shortfalls import cause, shortfalls

_MOST_ROWS = 300
_COLOURS = 4
_HEADLINES = "Under-delivery", "Penalty", "Regret", "On pace (linear)", "On pace (by traffic)"
_WORDS = frozenset({"Contract", "Method", "Delivery", "Why"})


class _Markup(str):
    """A table cell that is HTML already. Any other cell is escaped."""


def report_html(scene: Scene, results: Mapping[str, Result]) -> str:
    """`results` are by the name of their method. The page is about the first."""
    name, result = next(iter(results.items()))
    figures = measures(scene, result)
    tiles = "".join(f"<div><dt>{key}</dt><dd>{figures[key]}</dd></div>" for key in _HEADLINES)
    style = files(__package__).joinpath("report.css").read_text("utf-8")
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; style-src 'unsafe-inline'\">",
            f"<title>Shale replay</title><style>{style}</style>",
            f"<h1>Shale replay</h1><p>{extent(scene)}, by {escape(name)}.</p>",
            *(f'<p class="warning">{escape(warning)}</p>' for warning in scene.warnings),
            f"<dl>{tiles}</dl>",
            _delivery(scene, results),
            _methods(scene, results),
            _shortfalls(scene, result),
            _contracts(scene, result),
            "</html>\n",
        ]
    )


def _delivery(scene: Scene, results: Mapping[str, Result]) -> str:
    first = next(iter(results.values()))
    lines = [("Linear goal", "goal", first.linear_goals)] + [
        (name, f"method-{at % _COLOURS}", result.curves)
        for at, (name, result) in enumerate(results.items())
    ]
    keys = " ".join(f'<span class="key {kind}">{escape(name)}</span>' for name, kind, _ in lines)
    # The first method is drawn last, so that it lies on top.
    series = [(kind, counts.sum(axis=1)) for _, kind, counts in reversed(lines)]
    return (
        f"<h2>Delivery against goal</h2><p>{keys} Times are in {escape(scene.zone.key)}.</p>"
        f'<div class="scroll">{chart(first.curve_times, series, scene.zone)}</div>'
    )


def _methods(scene: Scene, results: Mapping[str, Result]) -> str:
    figures = {name: measures(scene, result) for name, result in results.items()}
    headings = ("Method", *next(iter(figures.values())))
    return (
        "<h2>Methods side by side</h2><p>The hindsight bound is the least penalty that any "
        "allocation could reach knowing the traffic. Regret is the penalty above it, as a share of "
        f"the penalty for delivering nothing. A contract is on pace if it is within "
        f"{PACING_BAND:.0%} of its line for {PACING_TIME:.0%} of its flight.</p>"
    ) + _table(headings, ((name, *row.values()) for name, row in figures.items()))


def _shortfalls(scene: Scene, result: Result) -> str:
    short = shortfalls(scene, result)
    if not short:
        return "<h2>Contracts that fell short</h2><p>None: every contract delivered in full.</p>"
    rows = (
        (
            one.contract.id,
            _spark(result, one.position),
            f"{scene.due[one.position]:,.0f}",
            f"{one.short:,.0f}",
            f"{one.penalty:,.2f}",
            cause(scene, result, one),
        )
        for one in short[:_MOST_ROWS]
    )
    return (
        f"<h2>Contracts that fell short</h2><p>{len(short):,}, costliest first.</p>"
        + _table(("Contract", "Delivery", "Due", "Short", "Penalty", "Why"), rows)
        + _more(len(short))
    )


def _contracts(scene: Scene, result: Result) -> str:
    def on_line(at: int) -> Iterable[str]:
        for shares in (result.time_on_line, result.time_on_traffic_line):
            yield f"{shares[at]:.0%}" if result.paced[at] else "–"

    worst_first = np.argsort(np.where(result.paced, result.time_on_line, 2.0), kind="stable")
    rows = (
        (
            scene.contracts[at].id,
            _spark(result, at),
            f"{scene.due[at]:,.0f}",
            f"{result.delivered[at]:,.0f}",
            f"{scene.hindsight.matched[at]:,.0f}",
            *on_line(at),
        )
        for at in worst_first[:_MOST_ROWS]
    )
    times = "Time on the linear line", "Time on the traffic's line"
    return (
        "<h2>Every contract</h2><p>Least time on its line first.</p>"
        + _table(("Contract", "Delivery", "Due", "Delivered", "Matched", *times), rows)
        + _more(len(scene.contracts))
    )


def _spark(result: Result, at: int) -> _Markup:
    series = [("goal", result.linear_goals[:, at]), ("method-0", result.curves[:, at])]
    return _Markup(sparkline(result.curve_times, series))


def _more(count: int) -> str:
    rest = count - _MOST_ROWS
    return f"<p>And {rest:,} more, which --json lists.</p>" if rest > 0 else ""


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(
            f"<{tag}{kind}>{cell if isinstance(cell, _Markup) else escape(cell)}</{tag}>"
            for kind, cell in zip(kinds, cells, strict=True)
        )

    kinds = [' class="words"' if heading in _WORDS else "" for heading in headings]
    body = "\n".join(row("td", cells) for cells in rows)
    return f'<div class="scroll"><table><thead>{row("th", headings)}<tbody>{body}</table></div>'
