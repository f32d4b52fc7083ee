"""Results, the editor, the list and profiles, on a desktop and on a phone."""

import pytest

expect = pytest.importorskip("playwright.sync_api").expect

SMALL = {"variables": [{"name": "x", "lower": 0, "upper": 3}], "minimize": "x"}
TYPED = "# my plan\nvariables:\n  - name: x\n    lower: 1\n    upper: 100\nminimize: x  # cheap\n"
ENDLESS = {"time_limit": 3600, "gap": 0}
# Every text on the page that reaches beyond the window, its table or its chart.
CUT_TEXTS = """() => [...document.querySelectorAll("td, th, dd, .members span, svg text")]
  .filter((node) => {
    const box = node.getBoundingClientRect();
    const frame = node.closest(".chart, .card").getBoundingClientRect();
    const right = Math.min(frame.right, innerWidth);
    return box.width && (box.left < frame.left - 1 || box.right > right + 1);
  }).map((node) => node.textContent)"""


@pytest.fixture(params=[1280, 340], ids=["desktop", "phone"])
def show(request, visit):
    return lambda api, fragment="": visit(api, fragment, request.param)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def top_of(page, selector):
    return page.locator(selector).bounding_box()["y"]


def test_a_result_begins_in_plain_words_and_shows_every_value_whole(threaded, show):
    api, long_name = threaded(), "the_thickness_of_the_outer_wall_in_metres"
    problem = {
        "variables": [
            {"name": "many", "size": 700, "lower": 1, "upper": 2},
            {
                "name": "count",
                "type": "integer",
                "shape": [1, 2],
                "lower": 12345671,
                "upper": 12345671,
            },
            {"name": "flow", "shape": [3, 30], "lower": 1.234567e-5, "upper": 1},
            {"name": "order", "type": "permutation", "size": 4},
            {"name": long_name, "lower": 0, "upper": 1},
        ],
        "minimize": f"1e6*(sum(many) + sum(flow) + dot(order, [3, 4, 1, 2])) + {long_name}",
        "constraints": {f"{long_name}_limit": f"{long_name} >= 5.07e-5"},
    }
    job = api.solve(problem, max_probes=300_000)
    page = show(api, f"#/jobs/{job['id']}")
    expect(page.locator("#verdict")).to_contain_text("Found a solution with the objective")
    expect(page.locator("#variables .sequence li")).to_have_text(
        [str(step) for step in job["incumbent"]["x"]["order"]]
    )
    expect(page.locator("#variables .grid tbody tr")).to_have_count(4)
    expect(page.locator("#variables .grid tbody td").first).to_have_text("12345671")
    expect(page.locator("#variables .pairs")).to_contain_text(long_name)
    assert top_of(page, "#verdict") < top_of(page, "#variables") < top_of(page, "#objective")
    assert page.evaluate(CUT_TEXTS) == []
    page.locator("#variables").get_by_role("button", name="Last page", exact=True).click()
    expect(page.locator("#variables .members small").last).to_have_text("699")
    press(page, "Last page of columns")
    expect(page.locator("#variables .grid thead th").last).to_have_text("29")
    page.get_by_label("Find a name").fill("many[567]")
    expect(page.locator("#variables td").first).to_have_text("many[567]")
    page.get_by_text("The solver's log").click()
    expect(page.locator("#log")).to_contain_text("The model has 797 variables")
    press(page, "Status")
    expect(page.locator("#meaning")).to_contain_text("proved best")


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (SMALL, {}, "It is proved to be the best"),
        ("g02", {"max_probes": 9000}, "It is not proved to be the best"),
        (SMALL | {"constraints": ["x >= 4"]}, {}, "No solution exists"),
    ],
)
def test_the_first_line_says_what_is_proved(threaded, visit, problem, options, words):
    api = threaded()
    page = visit(api, f"#/jobs/{api.solve(problem, **options)['id']}")
    expect(page.locator("#verdict")).to_contain_text(words)


def test_an_error_marks_the_word_at_fault(threaded, show):
    page = show(threaded(workers=0))
    for wrong, word in (("upper:100", "upper"), ("uper: 100", "uper")):
        page.locator("#text").fill(TYPED.replace("upper: 100", wrong))
        press(page, "Check")
        expect(page.locator("#error pre")).to_have_text(f"Line 5: {wrong}")
        expect(page.locator("#error mark")).to_have_text(word)


def test_a_draft_survives_a_reload_and_an_example(threaded, show):
    page = show(threaded(workers=0))
    page.locator("#text").fill(TYPED)
    page.get_by_label("Target", exact=True).fill("7")
    page.reload()
    expect(page.locator("#text")).to_have_value(TYPED)
    expect(page.get_by_label("Target", exact=True)).to_have_value("7")
    page.get_by_label("Example").select_option("g02")
    expect(page.locator("#text")).not_to_have_value(TYPED)
    page.reload()
    press(page, "Back to my draft")
    expect(page.locator("#text")).to_have_value(TYPED)


def test_running_again_keeps_the_text_and_every_option_and_a_new_problem_does_not(threaded, show):
    api = threaded()
    options = '{"target": 2, "seed": 4611686018427387905, "k": 7, "tags": {"site": "a, b=c"}}'
    sent = {"files": {"file": ("plan.yaml", TYPED)}, "data": {"options": options}}
    first = api.wait(api.http.post("/v1/jobs/upload", **sent).json())
    page = show(api, f"#/jobs/{first['id']}")
    press(page, "Edit and run again")
    expect(page.locator("#text")).to_have_value(TYPED)
    press(page, "Solve")
    expect(page.locator("#state")).to_contain_text("finished")
    second = api.job(api.get("/v1/jobs")["jobs"][0])
    assert second["id"] != first["id"]
    assert second["options"] == first["options"] | {
        "name": "plan",
        "start": first["incumbent"]["x"],
    }
    page.get_by_role("link", name="New problem").click()
    expect(page.get_by_label("Target", exact=True)).to_have_value("")
    expect(page.locator("#starting")).to_be_hidden()


def test_jobs_are_searched_renamed_compared_and_deleted(threaded, show):
    api = threaded()
    for upper, name in ((1, "plan"), (2, "plan"), (3, "other")):
        problem = {"variables": [{"name": "x", "lower": 0, "upper": upper}], "maximize": "x"}
        api.solve(problem, name=name, tags={"upper": upper})
    page = show(api, "#/list")
    page.on("dialog", lambda dialog: dialog.accept("plan B"))
    rows = page.locator("#found tbody tr")
    expect(rows).to_have_count(3)
    page.get_by_label("Search names").fill("PLA")
    expect(rows).to_contain_text(["upper=2", "upper=1"])
    expect(rows).to_have_count(2)
    rows.first.get_by_role("button", name="Rename").click()
    expect(rows.first).to_contain_text("plan B")
    assert page.evaluate(CUT_TEXTS) == []
    for box in rows.get_by_role("checkbox").all():
        box.check()
    press(page, "Compare")
    expect(page.locator("#compared-values td")).to_have_text(["x", "2", "1"])
    page.go_back()
    press(page, "Delete")
    expect(page.locator("#found")).to_have_text("Nothing matches.")
    assert [job["name"] for job in api.get("/v1/jobs")["jobs"]] == ["other"]


def test_a_refresh_keeps_a_slow_click_the_scroll_position_and_an_error(threaded, show):
    api = threaded(workers=1)
    ended, running = api.solve(SMALL), api.submit("g02", **ENDLESS)
    page = show(api, f"#/jobs/{running['id']}")
    expect(page.locator("#workers a")).to_have_attribute("href", f"#/jobs/{running['id']}")
    expect(page.locator("#running a")).to_contain_text("g02")
    expect(page.locator("#load")).to_contain_text("1 running")

    def refreshed():
        for _ in range(3):
            page.wait_for_event("response", lambda response: "/history" in response.url)

    page.route("**/cancel", lambda route: route.fulfill(status=503, json={"detail": "Not now"}))
    expect(page.locator("#constraints tbody tr")).to_have_count(2)
    press(page, "Cancel")
    page.locator("#constraints").evaluate("table => table.scrollIntoView()")
    before = top_of(page, "#constraints")
    refreshed()
    assert top_of(page, "#constraints") == pytest.approx(before, abs=2)
    expect(page.locator("#action-error")).to_have_text("Not now")
    page.locator("#jobs a").hover()
    page.mouse.down()
    api.submit(SMALL)  # its row would push the pressed row down
    page.wait_for_timeout(1500)  # the list is refreshed every second
    page.mouse.up()
    expect(page).to_have_url(f"{api.url}/#/jobs/{ended['id']}")


def test_a_profile_takes_a_target_from_a_job_and_ends_in_advice(threaded, show):
    api = threaded()
    job = api.solve(
        SMALL | {"minimize": "1 + abs(x - 1)"}, algorithm="csa", max_probes=90_000, seed=1
    )
    page = show(api, f"#/jobs/{job['id']}")
    press(page, "How many workers?")
    expect(page.locator("#checked")).to_contain_text("a little easier")
    press(page, "Profile")
    expect(page.locator("#state")).to_contain_text("finished")
    (profile,) = api.get("/v1/profiles")["profiles"]
    report, target = profile["report"], profile["options"]["target"]
    assert target == pytest.approx(job["incumbent"]["objective"], rel=0.011)
    expect(page.locator("#advice")).to_have_text(report["advice"])
    assert "schedule=fixed" in report["advice"] and page.evaluate(CUT_TEXTS) == []
    one = report["predictions"][0]
    (plotted,) = (p for p in report["curve"] if p["run_probes"] == one["run_probes"]["value"])
    assert plotted["probes"]["value"] == pytest.approx(one["probes"]["value"], rel=0.02)


def test_an_administrator_adds_a_user_who_then_sees_no_controls(threaded, show):
    page = show(threaded(token="secret", workers=0), "#/users")
    page.locator("#token").fill("secret")
    press(page, "Continue")
    page.get_by_label("New user's name").fill("planner")
    press(page, "Add")
    token = page.locator("#new-token pre").text_content()
    expect(page.locator("#user-list")).to_contain_text("planner")
    press(page, "Sign out admin")
    page.locator("#token").fill(token)
    press(page, "Continue")
    expect(page.locator("#log-out")).to_have_text("Sign out planner")
    expect(page.locator("#users-link")).to_be_hidden()
    expect(page.locator("#scale")).to_be_hidden()
