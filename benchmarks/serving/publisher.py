"""A generated publisher: 10,000 paced contracts, of which 20 match each kind of request."""

import csv
import random
import time
from itertools import combinations, product
from pathlib import Path

from planner.book.times import DAY, HOUR, format_time

CONTRACTS = 10_000
SECTIONS = 250
GEOS = ("us", "ca", "gb", "de")
# Above what one worker can take, so that no contract gets ahead and drops out of the draw.
FORECAST_A_SECOND = 100_000


def write(folder: Path) -> list[tuple[dict[str, object], list[str]]]:
    """Write contracts.csv and history.csv. Returns each kind's attributes and matching ids."""
    chance, now = random.Random(0), time.time()
    pairs = list(combinations(GEOS, 2))
    matching: dict[tuple[int, str], list[str]] = {
        kind: [] for kind in product(range(SECTIONS), GEOS)
    }
    with (folder / "contracts.csv").open("w") as file:
        table = csv.writer(file)
        table.writerow(["id", "goal", "cpm", "end", "targeting"])
        for number in range(CONTRACTS):
            id_, (place, section) = f"li-{number:05}", divmod(number, SECTIONS)
            # Each pair of geos is followed by the other two, so all kinds match equally many.
            geos = pairs[place // 2 % 3 if place % 2 else 5 - place // 2 % 3]
            days = chance.randint(5, 9)
            goal = FORECAST_A_SECOND * days * DAY / CONTRACTS * chance.uniform(0.5, 1.3)
            targeting = f"section = s{section} and geo in ({', '.join(geos)}) and not age < 18"
            end = format_time((now // HOUR + 24 * days) * HOUR)
            table.writerow([id_, round(goal), round(chance.uniform(2, 12), 2), end, targeting])
            for geo in geos:
                matching[section, geo].append(id_)
    with (folder / "history.csv").open("w") as file:
        table = csv.writer(file)
        table.writerow(["time", "section", "geo", "age", "impressions"])
        for hours, (section, geo) in product(range(1, 25), matching):
            hour = format_time((now // HOUR - hours) * HOUR)
            table.writerow([hour, f"s{section}", geo, 30, FORECAST_A_SECOND * HOUR / len(matching)])
    kinds = [
        ({"section": f"s{section}", "geo": geo, "device": "mobile", "age": 18 + section % 50}, ids)
        for (section, geo), ids in matching.items()
    ]
    chance.shuffle(kinds)
    return kinds
