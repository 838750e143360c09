"""What any release has stored opens, whole, in this one."""

import base64
import json

import pytest

from planner import Plan
from planner.plan import format as plan_format
from planner.store import keys
from tests.formats.record import HERE, answers


@pytest.mark.parametrize("number", range(1, plan_format.FORMAT + 1))
def test_a_plan_file_of_every_format_opens(number):
    path = HERE / f"plan-{number}.json"
    stored, plan = json.loads(path.read_text()), Plan.load(path)
    assert [(e.id, e.alpha, e.zeta) for e in plan.entries] == [
        (e["id"], e["alpha"], e["zeta"]) for e in stored["entries"]
    ]
    assert plan.schedules.keys() == stored["schedules"].keys() == {"007", "capped", "short"}
    assert sum(plan.probabilities(["capped", "short"]).values()) == pytest.approx(1)


@pytest.mark.parametrize("number", range(1, keys.FORMAT + 1))
def test_a_store_of_every_format_opens_and_replans(site, number):
    recorded = json.loads((HERE / f"store-{number}.json").read_text())
    for key, dump in recorded["keys"].items():
        site.valkey.client.restore(key, 0, base64.b64decode(dump))
    site.clock.now = recorded["now"]
    http = site.worker()
    assert answers(http) == recorded["answers"]
    site.planner()
    assert http.replan()["plan_version"] > recorded["answers"]["plan"]["plan_version"]
    assert http.ok("GET", "/plan")["source"] == "forecast"
