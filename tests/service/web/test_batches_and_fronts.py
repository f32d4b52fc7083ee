"""Batches, fronts and soft rules on the web page."""

import csv
import json
from pathlib import Path

import pytest

expect = pytest.importorskip("playwright.sync_api").expect

FLOOR = {
    "parameters": {"least": 1},
    "variables": [{"name": "x", "lower": 0, "upper": 100}],
    "minimize": "2*x",
    "constraints": ["x >= least"],
}


def test_a_csv_of_scenarios_becomes_a_batch_with_pages(threaded, visit):
    page = visit(threaded())
    page.locator("#text").fill(json.dumps(FLOOR))
    rows = ["scenario;least", "<b>bad</b>;much", *(f"case {k};{k},5" for k in range(59))]
    table = {"name": "cases.csv", "mimeType": "text/csv", "buffer": "\n".join(rows).encode()}
    page.get_by_text("More options").click()
    page.locator("#scenarios").set_input_files(table)
    page.get_by_role("button", name="Solve", exact=True).click()
    expect(page.locator("#state")).to_have_text("finished")
    expect(page.locator("#progress")).to_have_js_property("position", 1)
    expect(page.locator("#batches a")).to_contain_text("60 of 60")
    for words in ("<b>bad</b>", "'much' for 'least' is not a number"):
        expect(page.locator("#results tbody tr").first).to_contain_text(words)
    page.get_by_role("button", name="Next page").click()
    expect(page.locator("#results tbody tr")).to_have_count(10)
    page.get_by_role("button", name="case 58").click()
    expect(page.locator("#scenario-point")).to_contain_text("58.5")
    with page.expect_download() as download:
        page.get_by_role("button", name="as CSV").click()
    lines = Path(download.value.path()).read_text(encoding="utf-8-sig").splitlines()
    assert float([*csv.DictReader(lines)][-1]["objective"]) == pytest.approx(117)


def test_a_click_on_a_front_shows_the_values_of_that_point(threaded, visit):
    api = threaded()
    problem = {
        "variables": [{"name": "staff", "type": "integer", "lower": 1, "upper": 4}],
        "objectives": [
            {"name": "wages", "minimize": "30*staff"},
            {"name": "waiting", "minimize": "12/staff"},
        ],
    }
    page = visit(api, f"#/jobs/{api.solve(problem, front=10)['id']}")
    expect(page.locator("#front .dot")).to_have_count(4)
    page.get_by_role("button", name="wages 90, waiting 4").click()
    expect(page.locator("#front-point")).to_contain_text("staff3")
    page.get_by_role("button", name="wages 60, waiting 6").press("Enter")
    expect(page.locator("#front-point")).to_contain_text("staff2")


def test_a_broken_rule_is_listed_with_its_cost(threaded, visit):
    api = threaded()
    wish = {"name": "wish", "expr": "x >= 4", "penalty": 0.5}
    job = api.solve(FLOOR | {"constraints": ["x >= least", wish]})
    cells = visit(api, f"#/jobs/{job['id']}").locator("#broken td")
    expect(cells).to_have_text(["wish", "3", "1.5"])
