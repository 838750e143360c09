"""A replay's measures as people read them, on a terminal and in the report."""

from planner.book.times import format_time
from planner.replay.scene import Scene
from planner.replay.score import Result


def extent(scene: Scene) -> str:
    period = f"{format_time(scene.start)} to {format_time(scene.end)}"
    contracts, replans = len(scene.contracts), len(scene.replans)
    return (
        f"{contracts:,} contract{'s' * (contracts != 1)}, {period}, "
        f"{replans:,} replan{'s' * (replans != 1)}"
    )


def measures(scene: Scene, result: Result) -> dict[str, str]:
    def share_on_pace(share: float) -> str:
        return f"{share:.1%}" if result.paced.any() else "–"

    return {
        "Under-delivery": f"{result.under_delivery:.2%}",
        "Penalty": f"{result.penalty:,.2f}",
        "Hindsight bound": f"{scene.hindsight.penalty:,.2f}",
        "Regret": f"{result.regret:.3%}",
        "On pace (linear)": share_on_pace(result.pacing),
        "On pace (by traffic)": share_on_pace(result.traffic_pacing),
        "L2 from an even mix": f"{result.l2:,.2f}",
        "Spot revenue": f"{result.spot_revenue:,.2f}",
    }
