import csv
import json
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from typer.testing import CliRunner

from app.cli.main import shale
from planner.errors import InputError

MARKUP = "<img src=x onerror=alert(1)>"
FORMULA = "=1+1"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("book.csv").write_text(
        "id,goal,cpm,start,end\n"
        f"{MARKUP},1500,9,2026-03-02,2026-03-03\n"
        f"{FORMULA},1500,2,2026-03-02,2026-03-03\n"
    )
    Path("past.csv").write_text("time,impressions\n2026-02-28,1000\n2026-03-01,1000\n")
    Path("log.csv").write_text("time,impressions\n2026-03-03,1000\n2026-03-02,1000\n")
    files = ["--contracts", "book.csv", "--history", "past.csv", "--traffic", "log.csv"]
    return lambda *more: CliRunner().invoke(
        shale, ["replay", *files, "--every", "12h", *more], catch_exceptions=False
    )


def test_the_json_and_the_deliveries_agree(run):
    report = json.loads(run("--json", "--deliveries", "out.csv", "--compare", "shale:5").stdout)
    assert report["under_delivery"] == pytest.approx(1 / 3)
    assert report["penalty"] == pytest.approx(report["hindsight_penalty"], rel=0.01)
    assert {"l2", "pacing", "regret", "spot_revenue"} < set(report)
    assert [other["method"] for other in report["compared"]] == ["shale:5"]
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert rows[0]["time"] == "2026-03-02T00:00:00Z"
    for one, cell in zip(report["contracts"], (MARKUP, "'" + FORMULA), strict=True):
        total = sum(float(row["impressions"]) for row in rows if row["contract_id"] == cell)
        assert total == pytest.approx(one["delivered"])
        assert one["delivered"] <= one["goal"]


def test_the_summary_says_who_fell_short_and_why(run):
    text = run().stdout
    assert "Regret" in text
    assert any(FORMULA in line and "Oversold" in line for line in text.splitlines())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--compare", "greedy"], "not a method"),
        (["--every", "often"], "not a duration"),
        (["--report", "absent/report.html"], "folder that exists"),
        (["--deliveries", "log.csv"], "overwritten"),
        (["--history", "log.csv"], "overlaps"),
    ],
)
def test_bad_flags_are_refused_before_the_replay(run, flags, words):
    with pytest.raises(InputError, match=words):
        run(*flags)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_report_stands_alone_and_shows_names_as_text(run):
    run("--report", "report.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        loaded = []
        page.on("request", lambda request: loaded.append(request.url))
        page.goto(Path("report.html").resolve().as_uri())
        assert len(loaded) == 1
        assert page.locator("img, script").count() == 0
        assert f'most to "{MARKUP}"' in page.inner_text("body")
        assert page.locator(".chart polyline").count() == 3
        methods = page.locator("table").first.locator("td:first-child").all_inner_texts()
        assert methods == ["auto", "hwm"]
