"""A replay's deliveries as CSV."""

import csv
import io

import numpy as np

from planner.book.spreadsheet import inert
from planner.book.times import format_time
from planner.replay.scene import Scene
from planner.replay.score import Result


def deliveries_csv(scene: Scene, result: Result) -> str:
    """What each contract got in the replan interval that starts at `time`. Zeros are left out."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("time", "contract_id", "impressions"))
    for start, amounts in zip(scene.replans.tolist(), result.by_interval, strict=True):
        time = format_time(start)
        writer.writerows(
            (time, inert(scene.contracts[at].id), np.format_float_positional(amounts[at], trim="-"))
            for at in np.flatnonzero(amounts > 0).tolist()
        )
    return text.getvalue()
