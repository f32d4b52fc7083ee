"""Lists and schedules on the web page."""

import csv
import json
from pathlib import Path

import pytest

from tests.service.structured import BEST_ROUTES, CLASH, QUICK, ROUTES, SHOP

expect = pytest.importorskip("playwright.sync_api").expect


def test_each_list_has_a_row_with_its_figures(threaded, visit):
    running = threaded()
    job = running.solve(ROUTES, start={"routes": BEST_ROUTES}, **QUICK)
    page = visit(running, f"#/jobs/{job['id']}")
    expect(page.locator("#variables th")).to_have_text(["List", "load", "Items"])
    expect(page.locator("#variables tbody tr").last.locator("td")).to_have_text(
        ["routes[2]", "6", "3"]
    )
    for words in ("1 of 3 lists is empty", "Left out (1)"):
        expect(page.locator("#variables")).to_contain_text(words)
    expect(page.locator("#definitions .sequence").first.locator("li")).to_have_text(["5", "9"])
    expect(page.locator("#schedule-card")).to_be_hidden()
    with page.expect_download() as download:
        page.get_by_role("button", name="as CSV").click()
    lines = Path(download.value.path()).read_text(encoding="utf-8-sig").splitlines()
    (row,) = (row for row in csv.DictReader(lines) if row["name"] == "routes")
    assert json.loads(row["value"]) == BEST_ROUTES


def test_a_schedule_marks_its_clashes_at_the_width_of_a_phone(threaded, visit):
    running = threaded()
    page = visit(running, f"#/jobs/{running.solve(CLASH, **QUICK)['id']}", width=360)
    expect(page.locator("#gantt .bar")).to_have_count(4)
    expect(page.locator("#gantt .clash")).to_have_count(3)
    expect(page.locator("#gantt")).to_contain_text("<b>lathe</b>")
    expect(page.locator("#loads h3")).to_have_text("crew: peak 6 of 5")
    expect(page.locator("#constraints")).to_contain_text(
        "start[0] and start[1] overlap from 2 to 4"
    )
    page.locator("#gantt .bar:not(.clash)").click()
    expect(page.locator("#gantt-task")).to_have_text("start[3]: from 8 to 9")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.locator("#gantt-zoom").select_option("4")
    expect(page.locator("#gantt .bar")).to_have_count(2)


def test_the_steps_of_one_job_share_a_colour(threaded, visit):
    running = threaded()
    page = visit(running, f"#/jobs/{running.solve(SHOP, **QUICK)['id']}")
    bars = page.locator("#gantt .bar")
    expect(bars).to_have_count(4)
    fills = bars.evaluate_all("bars => bars.map((bar) => getComputedStyle(bar).fill)")
    assert fills[0] == fills[3] != fills[1] == fills[2]
