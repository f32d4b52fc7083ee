"""A job's status, gap and warnings say what is known of its answer, and no more."""

import math

import numpy as np
import pytest

import deepen
from problems.evaluation.check import node_values
from problems.formats.reading import read_problem
from workers.search.assessing import assess
from workers.search.auto.proving import Proving
from workers.search.contract import Proof


def problem(cost, *rows, **ends):
    variables = [{"name": name, "lower": low, "upper": high} for name, (low, high) in ends.items()]
    return {"variables": variables, "minimize": cost, "constraints": list(rows)}


FREE, POSITIVE = (None, None), (0, None)
BOWL = problem("(x - 1)**2 + (y - 2)**2", "x + y <= 2", x=(-9, 9), y=(-9, 9))
VALLEYS = problem("(x*x - 1)**2 + 0.3*x", x=(-3, 3))


def solve(document, **options):
    return deepen.solve(document, **{"workers": 1, "seed": 1, "max_probes": 10**6} | options)


def test_the_status_comes_first_and_is_unknown_while_queued(threaded):
    api = threaded(workers=0)
    job = api.submit(BOWL)
    assert list(job.items())[0] == ("status", "unknown") and job["gap"] is None
    assert list(api.get("/v1/jobs")["jobs"][0])[0] == "status"


@pytest.mark.parametrize(
    ("document", "options", "status"),
    [
        (BOWL, {}, "optimal"),
        (BOWL, {"target": 0.4}, "optimal"),
        (BOWL, {"algorithm": "csa", "max_probes": 20_000}, "feasible"),
        (BOWL, {"target": 50}, "feasible"),
        (BOWL, {"algorithm": "local"}, "locally_optimal"),
        (BOWL | {"constraints": ["x >= 10"]}, {}, "infeasible"),
        (problem("x", "sin(x) + cos(x) >= 1.9", x=FREE), {}, "unknown"),
        (problem("-x", x=FREE), {}, "unbounded"),
    ],
)
@pytest.mark.filterwarnings("ignore::deepen.DeepenWarning")
def test_each_status(document, options, status):
    job = solve(document, **options)
    assert job.status == status == next(iter(job.model_dump().values()))
    assert str(job).startswith(f"{status}: ")


@pytest.mark.parametrize(
    "cost",
    ["100*(y - x*x)**2 + (1 - x)**2", "(x - 0.1)**4 + y**2", "abs(x - 0.3) + y*y", "x*x - 2*x + 1"],
)
def test_an_optimum_of_zero_is_proved_and_has_no_gap(cost):
    job = solve(problem(cost, x=(-5, 5), y=(0, 5)))
    assert job.status == "optimal" and job.gap <= 1e-5


def test_a_close_fit_is_not_optimal_just_because_its_residuals_are_small():
    times, m = np.linspace(0, 1, 20), deepen.Model()
    a, b = m.continuous("a", start=1), m.continuous("b", start=1)
    seen = 2 * np.exp(-3 * times) + 1e-6 * np.cos(40 * times)
    m.minimize(((a * np.exp(-b * times) - seen) ** 2).sum())
    for job in (solve(m, max_probes=50_000), solve(m)):
        assert 1e-12 < job.objective < 2e-11
        assert (job.status == "optimal") == (job.objective <= (1 + 1e-5) * job.bound)


@pytest.mark.parametrize("unit", [1e-8, 1e-10, 1e-12])
@pytest.mark.parametrize("shape", [lambda t, k: np.sin(5 * k * t), lambda t, k: np.exp(-t / k)])
def test_a_poor_fit_in_tiny_units_is_not_optimal(unit, shape):
    times, m = np.linspace(0, 5, 40), deepen.Model()
    a, k = m.continuous("a", lower=0), m.continuous("k", lower=0.1, upper=20)
    noise = 0.02 * unit * np.cos(40 * times)
    m.minimize(((a * shape(times, k) - 2 * unit * shape(times, 1.5) - noise) ** 2).sum())
    job = solve(m, max_probes=300_000)
    assert job.status == "feasible" or job.objective <= noise @ noise


def test_a_fit_that_explains_nothing_does_not_count_as_zero_however_steep_it_is():
    times, m = np.linspace(0, 5, 40), deepen.Model()
    a, k = m.continuous("a", lower=0), m.continuous("k", lower=0.1, upper=20)
    m.minimize(((a * np.sin(5 * k * times) - 2e-8 * np.sin(7.5 * times)) ** 2).sum())
    fit = read_problem(m.document())

    def counts_as_zero(*x):
        return assess(fit, node_values(fit.graph, np.array(x))).scale > 0

    assert counts_as_zero(2e-8, 1.5)
    assert not counts_as_zero(1e6, np.pi / (5 * times[1]))  # the sine vanishes at every sample


def test_a_fit_to_tiny_data_does_not_count_as_zero_while_it_can_be_improved():
    times, m = np.linspace(0, 1.75, 8), deepen.Model()
    basis, seen = np.vander(times, 5), 1e-5 + 1e-10 * np.cos(40 * times)
    m.minimize(((basis @ m.continuous("c", 5) - seen) ** 2).sum())
    job, least = solve(m, max_probes=300), np.linalg.lstsq(basis, seen, rcond=None)[1][0]
    assert job.status == "feasible" or job.objective == pytest.approx(least, rel=1.1e-5, abs=0)


def test_a_large_price_on_an_unused_integer_does_not_make_a_small_cost_count_as_zero():
    cost = "7e-11*x + 4.57*n - 3e-11*(3*m % 100000007 == 12345678)"
    document = problem(cost, x=(1, 2))
    for name, upper in (("n", 1), ("m", 10**8)):
        document["variables"].append({"name": name, "type": "integer", "lower": 0, "upper": upper})
    job = solve(document, max_probes=300_000)
    assert job.feasible and (job.status != "optimal" or job.objective < 5e-11)


def test_the_gap_is_a_share_of_the_whole_objective_with_its_constant():
    document = problem("1000001 - x*y - 5*(3*m % 100000007 == 12345678)", x=(0, 1e3), y=(0, 1e3))
    document["variables"].append({"name": "m", "type": "integer", "lower": 0, "upper": 10**8})
    job = solve(document)
    assert job.bound <= -4 and (job.status != "optimal" or job.objective == pytest.approx(-4))


def test_a_program_on_which_highs_circles_does_not_hold_up_the_job():
    bump = "max(0, 1 - (((x - 1.00000000000001)/1.0000000000000099e-07)**2 + ((y - 0.4283542525263891)/4.2835425252638905e-08)**2))"  # noqa: E501
    cost = f"-2.63*(sin(y - 0.05)/(y - 0.05)) - 1.14*(1/((x - 1)**2 + 1e-14)) - 1140000000000.0142*{bump}"  # noqa: E501
    document = problem(
        cost, "2.97*((x - 1)*log(x - 1)) >= -0.999818666247528", x=(0, 3), y=(0.05, 2.05)
    )
    job = solve(document, seed=406991, max_probes=300_000, time_limit=100)
    assert job.feasible and job.stop_reason != "time_limit"


def test_a_bound_that_says_nothing_is_not_shown():
    job = solve(problem("1e17*(x*x - x**2) + y", x=(0, 1), y=(1, 2)), max_probes=9)
    assert job.feasible and (job.bound, job.gap) == (None, None)


@pytest.mark.filterwarnings("ignore::deepen.DeepenWarning")
class TestUnbounded:
    @pytest.mark.parametrize(
        "document",
        [
            problem("-x - y", "x - y == 1", x=FREE, y=FREE),
            problem("-x", "0.1*x + 0.7*y - 0.3*z == 1.3", "y >= x", x=FREE, y=POSITIVE, z=POSITIVE),
            problem("-log(x)", x=(1, None)),
            problem("-exp(x)", x=POSITIVE),
            problem("y*y - x*x", "x >= y", x=FREE, y=FREE),
        ],
    )
    def test_a_ray_shows_it(self, document):
        job = solve(document, max_probes=10**7)
        assert job.status == "unbounded" and job.feasible

    @pytest.mark.parametrize(
        "document",
        [
            problem("-x", "log(x) <= 25", x=(1, None)),
            problem("-x", "log(x) <= 250", x=(1, None)),
            problem("-x", "x / (x + 2e6) <= 0.6", x=POSITIVE),
            problem("-x", "1e-20*x + y <= 1", x=POSITIVE, y=POSITIVE),
            problem("x**-0.001", x=(1, None)),
            problem("-min(x, 1e200)", x=POSITIVE),
            problem("-x - y", "x - 0.9999999999999*y <= 1", "y <= x", x=POSITIVE, y=POSITIVE),
            problem("(x + 1)**2 - x**2 - 2*x", x=FREE),
            problem("(x + 1)**2 - x**2 - 2*x + y", x=(1, None), y=POSITIVE),
        ],
    )
    def test_a_far_limit_is_one(self, document):
        assert solve(document).status != "unbounded"

    @pytest.mark.parametrize(
        "document",
        [
            problem("-x", "y >= x*x", x=FREE, y=FREE),
            problem("-1/x", x=(0, 1)),
            problem("log(x)", x=(0, 1)),
            problem("tan(x)", x=(0, 3)),
        ],
    )
    def test_a_curve_or_a_pole_gets_a_warning(self, document):
        job = solve(document)
        assert job.status == "feasible" and "may be unbounded" in job.warnings[0]


@pytest.mark.parametrize("slope", [1.000001, 1.0000000001])
def test_rounding_on_nearly_parallel_rows_refutes_no_bound(slope):
    job = solve(problem("y", f"x - {slope}*y <= -1.9e-6", "y - x <= -1", x=POSITIVE, y=POSITIVE))
    assert job.objective == pytest.approx(1 / (slope - 1), rel=1e-4)
    assert not any("was false" in warning for warning in job.warnings)


@pytest.mark.parametrize(
    "row", ["b*h**3/12 >= 2e-7", "2e-7 - b*h**3/12 <= 0", "b*h**3/12 >= 4e-6*b"]
)
def test_a_row_that_the_tolerance_swallows_is_named(row):
    document = problem(
        "7850*b*h", {"name": "stiffness", "expr": row}, b=(0.02, 0.05), h=(0.005, 0.1)
    )
    with pytest.warns(deepen.DeepenWarning, match="misses stiffness by"):
        assert solve(document).feasible


def test_a_cone_that_is_missed_at_its_apex_is_named():
    document = problem("t + 0.5*x", "x*x + y*y <= t*t", x=FREE, y=FREE, t=POSITIVE)
    with pytest.warns(deepen.DeepenWarning, match="only because the tolerance"):
        assert solve(document).objective < -1e-5  # the true least is 0


def test_rows_that_are_met_at_zero_get_no_such_warning():
    rows = ["x*y == 0", "x**2 <= 0", "x - z == 0", "z >= 0.1 + 0.2 - 0.3"]
    assert solve(problem("(y - 1)**2 - x", *rows, x=(0, 5), y=(0, 5), z=(0, 5))).warnings == []


def test_a_bound_that_a_point_beats_is_dropped_and_counted(threaded, monkeypatch, false_bounds):
    monkeypatch.setattr(Proving, "proof", lambda self: Proof(bound=0.75))
    api = threaded(workers=1)
    assert "deepen_false_bounds_total 0.0" in api.http.get("/metrics").text
    job = api.solve(BOWL, max_probes=300_000)
    assert (job["status"], job["bound"], job["stop_reason"]) == ("feasible", None, "probe_limit")
    assert "The bound 0.75 was false" in job["warnings"][0]
    assert "deepen_false_bounds_total 1.0" in api.http.get("/metrics").text
    assert job["id"] in false_bounds.read_text()
    false_bounds.write_text("")


class TestLocal:
    @pytest.mark.parametrize(("start", "side"), [(0.7, 1), (-0.7, -1)])
    def test_it_stays_in_the_valley_of_its_start(self, start, side):
        job = solve(VALLEYS, algorithm="local", start={"x": start})
        assert (job.status, job.state, job.bound) == ("locally_optimal", "finished", None)
        x = job.x["x"]
        assert math.copysign(1, x) == side and abs(4 * x * (x * x - 1) + 0.3) < 1e-6

    @pytest.mark.parametrize(
        ("cost", "least"),
        [("-x*x", -1), ("x**3", -1), ("x*y", -1), ("-x**4", -1), ("-x*x*y*y", -1)],
    )
    def test_a_maximum_or_a_saddle_is_no_optimum(self, cost, least):
        job = solve(problem(cost, x=(-1, 1), y=(-1, 1)), algorithm="local", start={"x": 0, "y": 0})
        assert job.status == "locally_optimal" and job.objective == pytest.approx(least)

    def test_a_flat_descent_beside_a_steep_rise_is_no_optimum(self):
        document = problem("100*(x**3 + y**2) - 50", x=(-2, 30), y=(0, 30))
        job = solve(document, algorithm="local", start={"x": 0, "y": 0}, seed=440073)
        assert job.status == "locally_optimal" and job.objective == pytest.approx(-850)

    def test_a_saddle_that_rounding_makes_level_is_no_optimum(self):
        document = problem("-0.1*(x**4 + y**4)", "y <= x*x", x=(-2, 30), y=(0, 30))
        job = solve(document, algorithm="local", start={"x": 0, "y": 0}, seed=201661)
        assert job.status == "locally_optimal" and job.objective == pytest.approx(-162_000)

    @pytest.mark.filterwarnings("ignore::deepen.DeepenWarning")
    def test_a_point_that_only_a_logarithms_pole_holds_is_no_optimum(self):
        cost = "(47*y + 1.7)**2/(-181*y - 2.69) + (x + 3.2)**2 + 1e4*y*y + 106*y + (z/10 + 2)**2"
        row = "(x + 4.52)*log((x + 4.52)/(-113*y - 0.153*z - 5.24)) <= 0.537"
        job = solve(problem(cost, row, x=FREE, y=FREE, z=FREE), algorithm="local")
        assert job.status != "locally_optimal" or abs(job.x["x"] + 4.52) > 1e-6

    def test_a_variable_without_a_start_begins_at_zero(self):
        job = solve(problem("cos(x - 2)", x=(-3, 20)), algorithm="local")
        assert job.x["x"] == pytest.approx(2 - math.pi, abs=1e-3)

    def test_it_gives_duals_and_passes_a_kink(self):
        job = solve(problem("abs(x - 1) + y*y", "x + y >= 1.2", x=FREE, y=FREE), algorithm="local")
        assert job.status == "locally_optimal"
        assert job.incumbent.constraints[0].dual == pytest.approx(0.4, rel=1e-4)

    @pytest.mark.parametrize(
        ("document", "status"),
        [
            (problem("x", "sin(x) + cos(x) >= 1.9", x=FREE), "unknown"),
            (problem("-x*x", x=(1, None)), "feasible"),
            (problem("-1/x", x=(0, 5)), "feasible"),
            (problem("-x/y", "x + y <= 10", x=POSITIVE, y=POSITIVE), "feasible"),
        ],
    )
    def test_without_convergence_it_says_so(self, document, status):
        with pytest.warns(deepen.DeepenWarning) as said:
            assert solve(document, algorithm="local", max_probes=None).status == status
        assert "did not converge" in str(said[0].message)

    def test_it_refuses_integers_and_says_what_to_use(self):
        document = {"variables": [{"name": "n", "type": "integer"}], "minimize": "n*n"}
        with pytest.raises(deepen.DeepenError, match="n is an integer.*'auto'"):
            solve(document, algorithm="local")
