"""The web page, used as a person would use it."""

import csv
import gzip
import json
from pathlib import Path

import pytest

expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = "<script>alert(1)</script><img src=x>"
SMALL = {"variables": [{"name": "x", "lower": 0, "upper": 3}], "minimize": "x"}


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_an_example_is_solved_live_cancelled_and_downloaded(threaded, visit):
    page = visit(threaded())
    page.get_by_label("Example").select_option("g02")
    expect(page.locator("#text")).not_to_be_empty()
    page.get_by_label("Time limit").fill("3600")
    press(page, "Solve")
    expect(page.locator("#state")).to_have_text("running")
    for drawn in ("#objective .dot", "#lanes .exhausted", "#lanes .running"):
        expect(page.locator(drawn).first).to_be_attached()
    expect(page.locator("#variables .members li")).to_have_count(20)
    expect(page.locator("#constraints tbody tr")).to_have_count(2)
    press(page, "Cancel")
    expect(page.locator("#state")).to_have_text("cancelled")
    expect(page.locator("#jobs a")).to_contain_text("cancelled")
    with page.expect_download() as download:
        press(page, "Download")
    job = json.loads(Path(download.value.path()).read_text())
    assert (job["state"], len(job["incumbent"]["x"]["x"])) == ("cancelled", 20)


def test_the_status_comes_first_and_an_optimum_of_zero_has_no_gap(threaded, visit):
    api = threaded()
    job = api.solve(SMALL | {"minimize": "(x*x - 2)**2"})
    figures = visit(api, f"#/jobs/{job['id']}").locator("#figures")
    expect(figures.locator("dd").first).to_have_text("optimal")
    expect(figures).not_to_contain_text("100%")


def test_the_levels_of_an_anytime_job_are_drawn(threaded, visit):
    api = threaded()
    job = api.solve("g07", schedule="anytime", max_probes=200_000, gap=0)
    page = visit(api, f"#/jobs/{job['id']}")
    for drawn in ("#objective .quality", "#lanes .reached"):
        expect(page.locator(drawn).first).to_be_attached()


def test_an_error_is_selected_in_the_text_and_a_bad_option_is_marked(threaded, visit):
    page = visit(threaded())
    page.locator("#text").fill('variables: [{name: width}]\nminimize: "2 * widht"')
    press(page, "Check")
    expect(page.locator("#error mark")).to_have_text("widht")
    selected = "text => text.value.slice(text.selectionStart, text.selectionEnd)"
    assert page.locator("#text").evaluate(selected) == "widht"
    page.keyboard.type("width")
    press(page, "Check")
    expect(page.locator("#checked")).to_contain_text("A valid problem")
    press(page, "Profile")
    expect(page.get_by_label("Target", exact=True)).to_have_attribute("aria-invalid", "true")


@pytest.mark.parametrize(
    "encode", [lambda t: t.encode("utf-16"), lambda t: gzip.compress(t.encode())]
)
def test_a_saved_file_is_uploaded(threaded, visit, encode):
    page = visit(threaded())
    file = {"name": "SMALL.JSON", "mimeType": "", "buffer": encode(json.dumps(SMALL))}
    page.locator("#files").set_input_files(file)
    page.wait_for_function("() => text.value || !attached.hidden")
    page.get_by_label("Target", exact=True).fill("0.1")
    press(page, "Solve")
    expect(page.locator("#state")).to_have_text("finished: reached its target")
    expect(page.locator("#name")).to_have_text("SMALL")


def test_a_warning_and_a_missed_target_are_shown(threaded, visit):
    running = threaded()
    doubled = {"variables": [{"name": "x", "size": 2, "values": [1, 4]}], "maximize": "max(2*x)"}
    page = visit(running, f"#/jobs/{running.solve(doubled, target=8, max_probes=9000)['id']}")
    expect(page.locator("#remarks .warn")).to_contain_text(["repeats", "beyond the proven bound"])
    expect(page.locator("#figures .warn")).to_have_text("8, missed by 4")


def test_markup_in_a_name_stays_text_and_a_narrow_window_holds_it(threaded, visit):
    running = threaded()
    named = SMALL | {"name": MARKUP, "constraints": [{"name": MARKUP, "expr": "x >= 1"}]}
    page = visit(running, f"#/jobs/{running.solve(named, target=1.1)['id']}")
    page.set_viewport_size({"width": 340, "height": 700})
    for place in ("#name", "#jobs b", "#constraints td:first-child"):
        expect(page.locator(place)).to_have_text(MARKUP)
    expect(page.locator("#layout script, #layout img")).to_have_count(0)
    assert fits(page)
    page.get_by_role("link", name="New problem").click()
    expect(page.locator("#editor")).to_be_visible()
    assert fits(page)


def test_with_a_token_and_the_keyboard_alone(threaded, visit):
    running = threaded(token="sésame")
    page = visit(running)

    def tab_to(selector):
        for _ in range(90):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    expect(page.locator("#token")).to_be_focused()
    page.keyboard.type("wrong\n")
    expect(page.locator("#login-error")).to_have_text("That token was refused.")
    page.keyboard.type("sésame\n")
    expect(page.locator("#workers li")).to_have_count(2)
    tab_to("#text")
    page.keyboard.insert_text(json.dumps(SMALL))
    tab_to("[name=target]")
    page.keyboard.type("0.1\n")
    expect(page.locator("#state")).to_contain_text("finished")
    expect(page.locator("#count")).to_have_value("2")
    tab_to("#count")
    page.keyboard.type("1\n")
    expect(page.locator("#workers li")).to_have_count(1)
    assert running.get("/v1/workers")["count"] == 1


def test_a_profile_is_plotted(threaded, visit):
    running = threaded()
    asked = {"problem": "g08", "target": 0.02, "algorithm": "csa", "max_probes": 300_000, "seed": 1}
    page = visit(
        running, f"#/profiles/{running.http.post('/v1/profiles', json=asked).json()['id']}"
    )
    expect(page.locator("#state")).to_contain_text("finished")
    expect(page.locator("#predictions tbody tr")).to_have_count(11)
    for plot in ("reachability", "effort", "seconds", "speedup"):
        outline = page.locator(f"#{plot} .band").get_attribute("points")
        assert outline
        assert "NaN" not in outline


def test_a_job_that_is_gone_says_so(threaded, visit):
    page = visit(api := threaded(), "#/jobs/nothing")
    expect(page.locator("#dead")).to_contain_text("There is no job 'nothing'")
    page.goto(f"{api.url}/#/jbos")
    expect(page.locator("#dead")).to_contain_text("no page at this address")


PLANT = {
    "name": "=plant",
    "variables": [{"name": "x", "lower": 0, "upper": 9}, {"name": "y", "lower": 0, "upper": 9}],
    "definitions": {"load": "x + 2*y"},
    "maximize": "3*x + 2*y - 0.1*x**2",
    "constraints": {'=HYPERLINK("a", "b")': "x + y <= 7.5", "1-2": "y <= 8"},
}


def test_an_answer_is_explained_saved_as_csv_and_run_again(threaded, visit):
    api = threaded()
    first = api.solve(PLANT, tolerance=1e-7)
    page = visit(api, f"#/jobs/{first['id']}")
    expect(page.locator("#state")).to_have_text("finished: met its proven bound")
    expect(page.locator("#figures")).to_contain_text("Proven bound17.5")
    expect(page.locator("#objective .bound")).not_to_have_attribute("points", "")
    expect(page.locator("#constraints tbody td:last-child")).to_have_text(["2", ""])
    expect(page.locator("#definitions tbody")).to_contain_text("load")
    with page.expect_download() as download:
        press(page, "Solution as CSV")
    lines = Path(download.value.path()).read_text("utf-8-sig").splitlines()
    names = [row["name"] for row in csv.DictReader(lines) if row["kind"] != "result"]
    assert '"result","feasible","yes",,,' in lines
    assert names == ["'=plant", "x", "y", "load", '\'=HYPERLINK("a", "b")', "'1-2"]
    press(page, "Edit and run again")
    expect(page.locator("#starting")).to_be_visible()
    page.locator("#text").fill(page.locator("#text").input_value().replace("7.5", "8.5"))
    press(page, "Solve")
    expect(page.locator("#figures")).to_contain_text("Proven bound19.5")
    options = api.job(api.get("/v1/jobs")["jobs"][0])["options"]
    assert (options["start"], options["tolerance"]) == (first["incumbent"]["x"], 1e-7)


def test_a_conflict_is_listed(threaded, visit):
    api = threaded()
    job = api.solve(PLANT | {"constraints": {MARKUP: "x >= 8", "b": "y >= x", "c": "y <= 5"}})
    page = visit(api, f"#/jobs/{job['id']}")
    quoted = [MARKUP, "x >= 8", "b", "y >= x", "c", "y <= 5"]
    expect(page.locator("#conflict td")).to_have_text(quoted)
    bounds = "at least 0, at most 9"
    expect(page.locator("#conflict-uses td")).to_have_text(["x", bounds, "y", bounds])
    expect(page.get_by_role("button", name="as CSV")).to_have_count(0)
