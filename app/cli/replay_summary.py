"""What `shale replay` prints, for people and as JSON. Results are by method, the chosen first."""

from collections.abc import Mapping

import orjson

from app.cli.tables import aligned
from planner.book.times import format_time
from planner.replay.measures import extent, measures
from planner.replay.scene import Scene
from planner.replay.score import Result
from planner.replay.shortfalls import cause, shortfalls

_MOST_LISTED = 10
_FIGURES = "under_delivery", "penalty", "l2", "pacing", "traffic_pacing", "regret", "spot_revenue"


def summary_json(scene: Scene, results: Mapping[str, Result]) -> str:
    def figures(name: str) -> dict[str, object]:
        return {"method": name} | {figure: getattr(results[name], figure) for figure in _FIGURES}

    first, *others = results
    result = results[first]
    causes = {one.position: cause(scene, result, one) for one in shortfalls(scene, result)}
    report = figures(first) | {
        "hindsight_penalty": scene.hindsight.penalty,
        "start": format_time(scene.start),
        "end": format_time(scene.end),
        "replans": len(scene.replans),
        "warnings": scene.warnings,
        "compared": [figures(name) for name in others],
        "contracts": [
            {
                "id": contract.id,
                "goal": contract.goal,
                "due": float(scene.due[at]),
                "delivered": float(result.delivered[at]),
                "short": float(result.short[at]),
                "cause": causes.get(at),
            }
            for at, contract in enumerate(scene.book)
        ],
    }
    return orjson.dumps(report, option=orjson.OPT_APPEND_NEWLINE).decode()


def summary_text(scene: Scene, results: Mapping[str, Result]) -> str:
    columns = [measures(scene, result) for result in results.values()]
    rows = [("", *results, "")] + [(key, *(c[key] for c in columns), "") for key in columns[0]]
    lines = [f"Replayed {extent(scene)}", *aligned(rows), ""]
    lines += _shortfalls(scene, next(iter(results.values())))
    return "".join(line.rstrip() + "\n" for line in lines)


def _shortfalls(scene: Scene, result: Result) -> list[str]:
    short = shortfalls(scene, result)
    if not short:
        return ["Every contract delivered what was due."]
    rows: list[tuple[str, ...]] = [("Contract", "Due", "Short", "Penalty", "Cause")]
    rows += [
        (
            one.contract.id,
            f"{scene.due[one.position]:,.0f}",
            f"{one.short:,.0f}",
            f"{one.penalty:,.2f}",
            cause(scene, result, one),
        )
        for one in short[:_MOST_LISTED]
    ]
    rest = len(short) - _MOST_LISTED
    more = [f"  and {rest:,} more (see --json or --report)"] if rest > 0 else []
    return [f"{len(short):,} fell short:", *aligned(rows), *more]
