"""Answers carry and show lists and schedules."""

import csv
import json

import pytest

import deepen
from problems.formats.reading import read_problem
from service.cli.report import job_lines
from service.intake.description import size_line
from tests.service.structured import BEST_ROUTES, CLASH, QUICK, ROUTES, SHOP

START = {"routes": BEST_ROUTES}


@pytest.fixture
def client(threaded):
    with deepen.Client(threaded().url) as connected:
        yield connected


def test_lists_are_shown_with_their_figures(client):
    job = client.solve(ROUTES, start=START, **QUICK)
    assert (job.lists, job.x, job.incumbent.left_out) == (["routes"], START, {"routes": [4]})
    assert job.solutions()[0].x == client.job(job).x == START
    assert client.job(job).incumbent.left_out == {"routes": [4]}
    assert {row.dual for row in job.incumbent.constraints} == {None}
    assert str(job).splitlines()[-5:] == [
        "  list       load  items",
        "  routes[0]  9     [2, 1]",
        "  routes[2]  6     [3]",
        "  1 of 3 lists is empty.",
        "  Left out: 1 item, [4]",
    ]
    assert ">[2, 1]</td>" in job._repr_html_()
    assert "  aboard[0]  [5, 9]" in job_lines(job)


def test_a_long_list_is_shortened_unless_all_is_asked_for(client):
    variable = {"name": "line", "type": "lists", "size": 1, "lower": 1, "upper": 40}
    job = client.solve({"variables": [variable], "minimize": "line[0][0]"}, **QUICK)
    assert "... 28 more]" in str(job)
    assert f"  line[0]  {job.x['line'][0]}" in job_lines(job, everything=True)


def test_a_batch_has_lists_in_its_cells_and_names_the_lists_at_fault(client):
    tight = ROUTES | {"constraints": ROUTES["constraints"] | {"all": "len(routes[0]) >= 2"}}
    scenarios = [{"room": 9}, {"room": 8.5}]
    batch = client.wait(client.submit_batch(tight, scenarios, start=START, **QUICK))
    assert batch[0].x == START and "routes[0]  9" in str(batch[0])
    assert "; in routes[0])" in batch[1].warnings[0]
    assert batch.table()[1][0]["routes"] == BEST_ROUTES
    first = next(csv.DictReader(batch.to_csv().splitlines()))
    assert json.loads(first["routes"]) == BEST_ROUTES
    assert json.loads(first["aboard"]) == [[5, 9], [], [6]]


def test_tasks_that_clash_are_named_and_marked(client):
    with pytest.warns(deepen.DeepenWarning, match="No feasible point"):
        job = client.solve(CLASH, **QUICK)
    notes = [
        "start[0] and start[1] overlap from 2 to 4",
        "start[0], start[1] and start[2] use 6 of 5 from 3 to 4",
    ]
    assert [row.detail for row in job.incumbent.constraints] == notes
    assert all(note in job.warnings[-1] for note in notes)
    lathe, crew = job.incumbent.resources
    assert (lathe.name, lathe.is_machine, crew.is_machine) == ("<b>lathe</b>", True, False)
    assert [task.clashes for task in lathe.tasks] == [True, True, False]
    assert (crew.capacity, [task.use for task in crew.tasks]) == (5, [1, 2, 3])


@pytest.mark.filterwarnings("ignore::deepen.DeepenWarning")
def test_a_schedule_is_plotted_even_if_the_job_was_fetched_without_it(client):
    figure = pytest.importorskip("matplotlib.figure")
    job = client.job(client.solve(CLASH, **QUICK))
    axes = job.plot(figure.Figure().subplots())
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels == ["<b>lathe</b>", "start[2]", "crew\npeak 6 of 5"]
    assert job.plot(figure.Figure().subplots(), kind="history").get_xlabel() == "seconds"
    with pytest.raises(ValueError, match="no front"):
        job.plot(kind="front")


def test_a_description_counts_lists_and_items(client):
    found = client.check(ROUTES)
    assert (found.lists, found.items, found.variables, found.discrete) == (3, 4, 0, 0)
    assert client.check(CLASH).resources == 2
    assert size_line(read_problem(ROUTES)).startswith("The model has 3 lists that can hold 4 items")


def test_the_steps_of_one_job_share_a_colour(client):
    figure = pytest.importorskip("matplotlib.figure")
    (bars,) = client.solve(SHOP, **QUICK).plot(figure.Figure().subplots()).collections
    starts = [path.vertices[0, 0] for path in bars.get_paths()]
    colour = dict(zip(starts, map(tuple, bars.get_facecolor()), strict=True))
    assert colour[0] == colour[6] != colour[2] == colour[4]


def with_four_items(lists, objective, *constraints):
    return {
        "parameters": {"q": [1, 2, 3, 4]},
        "variables": [{"name": "R", "type": "lists", "size": lists, "lower": 1, "upper": 4}],
        "minimize": objective,
        "constraints": list(constraints),
    }


@pytest.mark.filterwarnings("ignore::deepen.DeepenWarning")
@pytest.mark.parametrize(
    ("lists", "objective", "cause"),
    [
        (2, "sum(q[c] for r in R for c in r)", "needs 5 entries"),
        (5, "sum(r[0] for r in R)", "a list is always empty"),
    ],
)
def test_lists_that_are_nowhere_defined_get_their_own_advice(client, lists, objective, cause):
    document = with_four_items(lists, objective)
    assert cause in client.solve(document, **QUICK).warnings[-1]
    assert cause in client.wait(client.submit_batch(document, [{}], **QUICK))[0].warnings[-1]


def test_a_list_that_cannot_be_long_enough_is_the_conflict(client):
    document = with_four_items(2, "len(R[1])", "len(R[1]) <= 3", "len(R[0]) >= 5")
    job = client.solve(document, workers=1, max_probes=300)
    assert (job.status, job.conflict) == ("infeasible", ["constraints[1]"])
    assert "constraints[1] cannot hold" in job.error
