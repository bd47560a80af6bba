"""`exact` on each kind of problem, and as an algorithm like any other."""

import itertools
import json
import math
import threading
import time

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.events.proof import Bound
from bilevel_core.formulas.scalars import model_of
from bilevel_core.mip import solving, workers
from bilevel_core.plots.proof.single_level import single_level_parts
from bilevel_core.problems.files import problem_from_document
from bilevel_core.runs.experiments.rows import run_row
from bilevel_core.runs.limits import LOCAL
from bilevel_core.runs.live import State
from bilevel_core.runs.manager import RunManager
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.exchange import export_json, import_json
from bilevel_core.runs.store.saved import SavedRun, new_id
from bilevel_core.solving.contract import outcome
from bilevel_core.solving.driver import Run, Supervisor
from bilevel_core.solving.proving import set_against
from tests.support.paths import DATA

INF = math.inf
LISTED = {
    entry["name"]: entry
    for name in ("applied", "bolib")
    for entry in json.loads((DATA / f"{name}.json").read_text())["problems"]
}
CASES = json.loads((DATA / "cases" / "optima.json").read_text())


def document(x, F, y, f, G=(), g=(), whole="", **more):
    """`x` and `y` are the bounds of one variable of that name, or bounds by name."""
    levels = {}
    for key, letter, box, objective, rows in (("upper", "x", x, F, G), ("lower", "y", y, f, g)):
        variables = box if isinstance(box, dict) else {letter: box}
        integer = [name for name in variables if name in whole.split()]
        levels[key] = {
            "variables": variables,
            "integer": integer,
            "minimize": objective,
            "subject_to": list(rows),
        }
    return levels | more


def stated(*parts, **more):
    return problem_from_document(document(*parts, **more))


def listed(name):
    return problem_from_document({key: LISTED[name][key] for key in ("upper", "lower")})


def exact(problem, **more):
    return bl.solve(problem, "exact", **{"seed": 1, "check": False, **more})


def assert_proved(result, F):
    size, sign = max(1, abs(F)), result._trace.info.upper_sign
    assert (result.optimality, result.stop_reason, result.feasible) == ("proved", "converged", True)
    assert abs(result.F - F) <= 2e-5 * size
    assert -1e-4 * size <= sign * (result.bound - F) <= 1e-7 * size


@pytest.mark.parametrize("name", LISTED)
def test_applied_and_published_problems_are_proved(name):
    assert_proved(exact(listed(name)), LISTED[name]["F"])


@pytest.mark.parametrize("name", ["Mirrlees1999", "Colson2002BIPA1", "toll-5+15-0", "mixed-units-3+3-0"])
def test_an_answer_at_a_tie_or_on_a_flat_follower_passes_the_check(name):
    assert exact(listed(name), check=True).check.verdict == "passed"


@pytest.mark.parametrize("file", CASES)
def test_the_default_solver_proves_every_case(file):
    problem = bl.load_problem(DATA / "cases" / file)
    result = bl.solve(problem, seed=1)
    assert_proved(result, CASES[file])
    whole = [*problem.upper.integrality, *problem.lower.integrality]
    assert [type(value) is int for value in result.values.values()] == whole


KINDS = {
    "indifferent at one x": (document([-1, 1], "y", [-0.8, 1], "x(16y^4 + 2y^3 - 8y^2 - 1.5y + 0.5)"), -0.8),
    "no multipliers at the optimum": (
        document([0, 2], "x", {"a": [-3, 3], "b": [-3, 3]}, "a", g=["a^2 - b <= x", "a^2 + b <= 0"]),
        0,
    ),
    "a root that is steep at the bound": (document([0.1, 5], "(0.5 - x) y", [0, 100], "x y - 4 sqrt(y)"), -2),
    "a logarithm, in open boxes": (document([0, INF], "(1 - x) y", [0, INF], "x y - 9 log(1 + y)"), -4),
    "a rival outside a logarithm's domain": (
        document([0.5, 4], "x + y", [0, 3], "-log(x - y) - 3y", whole="y"),
        0.5,
    ),
    "an odd power of either sign": (
        document(
            [-1, 1],
            "(x + 0.6)^2 + y^2",
            [-1, 1],
            "y^4 + 0.4(1 - x) y^3 + (0.16x - 0.02x^2 - 0.4) y^2 + (0.004x^3 - 0.036x^2 + 0.08x) y",
        ),
        0.56464954,
    ),
    "a flat follower that would flatter F": (document([0, 1], "(x - 0.3)^2 - 5y", [0, 1], "y^4 + x y^6"), 0),
    "a convex kink": (document([0, 10], "(x - 3)^2 + (y - 7)^2", [0, 10], "|y - x|"), 8),
    "a concave kink": (document([0, 10], "(x - 3)^2 + (y - 2)^2", [0, 10], "-|y - x|"), 8),
    "a step in F": (document([0, 10], "(x - 3.3)^2 + round(y)", [0, 10], "(y - x)^2"), 2.64),
    "steps in f": (document([0, 10], "(x - 3.3)^2 + y", [0, 10], "y - 2 floor(y)", g=["y <= x"]), 2.09),
    "unbounded but for the follower": (document([0, INF], "x - y", [0, INF], "y", g=["y >= 2 - x"]), -2),
    "the same in whole numbers": (
        document([0, 5], "x - y", [0, INF], "y", g=["2y >= 7 - x"], whole="x y"),
        -4,
    ),
    "large terms that cancel": (document([0, INF], "(x - 1e5)^2 + (y - 100002)^2", [0, INF], "(y - x)^2"), 2),
    "a pessimist at a kink": (
        document([0, 6], "(x - 2)^2 + (y - 5)^2", [0, 7], "max(|y - x| - 1, 0)", ties="pessimistic"),
        8,
    ),
    "a pessimist's constraint at every tie": (
        document(
            [0, 6], "-x", {"y": [0, 7], "z": [0, 1]}, "z", ["y <= 4"], ["y <= x + 1"], ties="pessimistic"
        ),
        -3,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_proved(kind):
    given, F = KINDS[kind]
    assert_proved(exact(problem_from_document(given), check=True), F)


@pytest.mark.parametrize(
    ("given", "infimum"),
    [
        (document([0, 1], "x - y", [0, 1], "y", g=["y >= x"], whole="y"), -1),
        (
            document(
                [0, 20], "-x a", {"a": [0, 1], "b": [0, 1]}, "x a + 10b", g=["a + b == 1"], ties="pessimistic"
            ),
            -10,
        ),
    ],
)
def test_an_infimum_is_approached_and_named(given, infimum):
    result = exact(problem_from_document(given), check=True)
    assert_proved(result, infimum)
    assert result.bound <= infimum < result.F
    assert any("may not be attained" in finding for finding in result.findings)


@pytest.mark.parametrize(
    ("given", "optimality"),
    [
        (document([0, INF], "-x - y", [0, INF], "y", g=["y >= x - 2"]), "unbounded"),
        (document([-INF, INF], "-x y", [-INF, INF], "(y - x)^2"), "unbounded"),
        (document([0, 1], "x", [0, 5], "-y", ["y <= 4"]), "infeasible"),
        (document([0, 5], "x + y", [0, INF], "-y", g=["y >= x"]), "infeasible"),
        (document([0, 5], "x + y", [0, INF], "-y", g=["y >= x"], whole="y"), "infeasible"),
    ],
)
def test_no_answer_is_proved_too(given, optimality):
    result = exact(problem_from_document(given))
    assert (result.optimality, result.bound, result.stop_reason) == (optimality, None, "converged")


def test_an_optimum_beyond_every_floor_is_not_called_unbounded():
    result = exact(stated([0, INF], "1e-9 x^2 - y", [0, INF], "(y - x)^2"))
    assert result.optimality != "unbounded" and (result.bound or -INF) <= -2.5e8


IDLE = [0, 1], "y"
PESSIMIST = {"ties": "pessimistic"}
EDGES = {
    "a tie that is not found": (
        document([0, INF], "-x - y", [0, INF], "0", ["y^2 <= 1"], ["y <= x"], **PESSIMIST),
        -1,
    ),
    "a free cubic follower": (
        document([0, 4], "(x - 0.5)^2 + (y - 2)^2", [-INF, INF], "y^3 - 3y", g=["y >= x - 3"]),
        1.25,
    ),
    "a step that is far wider than the box": (document([0, 100], "ceil(x/1e7) + (x - 3)^2 + y", *IDLE), 1),
    "the same, under constraints": (document([0, 1e7], "ceil(x/1e7) + y", *IDLE, ["1 <= x <= 5"]), 1),
    "a sign in a tiny box": (document([0, 5e-7], "y - sign(x)", *IDLE), -1),
    "a sign of a flat function": (document([-1, 1], "100|x| - sign(x^3) + y", *IDLE), -1),
    "a step of millions": (
        document([0, 1e7], "100 floor(x/5e6) - x + 4999900 + y", *IDLE, ["x <= 5e6"], whole="x"),
        -99,
    ),
    "a thin escape": (document([0, 1], "1000x + 0.5y", [0, 1], "-y", g=["y + x^2 <= 1"], whole="y"), 0),
    "a flat escape": (document([0, 1], "x + 0.02y", [0, 1], "-y", g=["y + x^4 <= 1"], whole="y"), 0),
    "a slow way to infinity": (document([1, INF], "y - log(x)", *IDLE), -INF),
    "an exponential beyond the solver": (document([50, 60], "x + y", [0, 1], "y exp(x)"), 50),
    "an optimum beyond the solver": (document([1, INF], "x + y", *IDLE, ["log(x) >= 50"]), math.exp(50)),
    "a reply next to a pole": (document([25, 30], "x + y", [0, 1], "y log(y) + x y"), 25),
    "a leader at a pole": (document([0, 1], "log(x) + y", [0, 1], "(y - x)^2"), -INF),
    "nearly a ray": (document([0, INF], "-x", [0, INF], "y", ["y <= 0.999999999x + 1"], ["y >= x"]), -1e9),
}


@pytest.mark.parametrize("edge", EDGES)
def test_nothing_false_is_proved_at_the_edges_of_floating_point(edge):
    given, least = EDGES[edge]
    result = exact(problem_from_document(given), options={"work": 1500})
    assert result.optimality != "infeasible" and (result.optimality != "unbounded" or least == -INF)
    assert result.bound is None or (least > -INF and result.bound <= least + 1e-6 * max(1, abs(least)))


def test_a_pessimist_over_a_curved_follower_gets_the_worst_tie_and_no_proof():
    result = exact(stated([-1, 1], "(x - 0.5)^2 + y", [-1, 1], "(y^2 - 0.25)^2", ties="pessimistic"))
    assert result.optimality == "bounded" and result.y == pytest.approx(0.5, abs=1e-5)


def test_a_pessimist_undercuts_every_tie_of_several_buyers():
    given = document(
        {"x[1..6]": [0, INF]},
        "-sum(x * y)",
        {"y[1..6]": [0, 1]},
        "sum((x - worth) * y)",
        ties="pessimistic",
        parameters={"worth": [3, 1, 4, 1, 5, 9]},
    )
    assert_proved(exact(problem_from_document(given), check=True, options={"work": 2000}), -23)


def test_interdiction_agrees_with_enumeration():
    rng = np.random.default_rng(3)
    worth, weight, price = rng.integers(1, 100, (3, 9))
    F = "sum(worth * y)"
    parameters = {"worth": worth.tolist(), "weight": weight.tolist(), "price": price.tolist()}
    given = document(
        {"x[1..9]": [0, 1]},
        F,
        {"y[1..9]": [0, 1]},
        f"-{F}",
        ["sum(price * x) <= 120"],
        ["sum(weight * y) <= 200", "x + y <= 1"],
        "x[1..9] y[1..9]",
        parameters=parameters,
    )
    sets = (np.arange(512)[:, None] >> np.arange(9)) & 1
    removals, packings = sets[sets @ price <= 120], sets[sets @ weight <= 200]
    result = exact(problem_from_document(given))
    assert_proved(result, np.where(removals @ packings.T == 0, packings @ worth, 0).max(axis=1).min())
    assert any("only removes items" in finding for finding in result.findings)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (stated([0, 1000], "x^120 + y", [0, 1], "y"), "too large for floating point"),
        (bl.get_problem("smd1"), "exact needs formulas"),
        (stated([0, 1], "atan2(x, y)", [0, 1], "y"), "does not know atan2"),
        (stated([0, 1], "x^y", [0, 1], "y"), "exponent whose base may be zero"),
    ],
)
def test_what_it_cannot_take_is_named(problem, message):
    with pytest.raises(bl.InputError, match=message):
        exact(problem)


@pytest.mark.parametrize("name", ["tp9", "tp10", "gold-mining", "decision-making"])
def test_the_formulas_of_a_built_in_problem_agree_with_its_functions(name):
    problem = bl.get_problem(name)
    model, box = model_of(problem), np.vstack([problem.upper.bounds, problem.lower.bounds])
    for point in np.random.default_rng(1).uniform(*box.T, (20, len(box))):
        x, y = point[: problem.n_upper], point[problem.n_upper :]
        for level, player in ((problem.upper, model.leader), (problem.lower, *model.followers)):
            true = [level.objective(x, y), *(level.inequalities(x, y) if level.inequalities else ())]
            assert [each.at(point) for each in player.functions] == pytest.approx(true, rel=1e-9)


def test_one_seed_gives_one_run_and_work_ends_it_with_a_pair_and_a_bound():
    first, again = (exact(listed("linear-20+20-0"), options={"work": 150}) for _ in range(2))
    assert outcome(first) == outcome(again) and first.bound == again.bound
    assert (first.stop_reason, first.optimality, first.feasible) == ("iteration-limit", "bounded", True)
    assert first.bound < LISTED["linear-20+20-0"]["F"] <= first.F + 1e-9


def test_a_stop_keeps_the_pair_and_the_bound_and_they_close_in():
    run = Run(listed("linear-20+20-0"), "exact", seed=1, check=False)

    class Impatient(Supervisor):
        def wants_stop(self):
            return bool((latest := run.trace.latest(Bound)) and latest.event.best < INF)

    result = run.execute(Impatient())
    assert (result.stop_reason, result.optimality) == ("stopped", "bounded")
    assert run.trace.latest(Bound).event.best == result.F
    events = [record.event for record in exact(listed("linear-qp-10+10-0"))._trace.records(Bound)]
    assert len(events) > 3 and events[0].value < events[-1].value
    assert all(a.value <= b.value <= b.best <= a.best for a, b in itertools.pairwise(events))


def test_budgets_end_it():
    assert exact(listed("Mirrlees1999"), budget=bl.Budget(upper=2)).stop_reason == "upper-budget"
    assert exact(listed("Mirrlees1999"), budget=bl.Budget(seconds=1e-9)).stop_reason == "time-budget"


def test_a_solver_that_dies_costs_only_the_proof(monkeypatch):
    used, exchange = set(), workers.Worker.exchange
    monkeypatch.setattr(
        workers.Worker, "exchange", lambda self, *rest: used.add(self) or exchange(self, *rest)
    )

    def kill(_):
        for worker in used:
            worker._process.kill()
            worker._process.wait()

    result = exact(listed("linear-20+20-0"), callback=kill, check=True)
    assert (result.optimality, result.check.verdict) == ("bounded", "passed")
    assert any("The solver failed" in finding for finding in result.findings)
    assert_proved(exact(listed("toll-3+8-0")), 132)


def test_auto_searches_by_itself_if_the_solver_fails(monkeypatch):
    monkeypatch.setitem(solving._PARAMETERS, "no/such/parameter", 1)
    result = bl.solve(listed("Bard1988Ex1"), seed=1)
    assert pytest.approx(17) == result.F and result.optimality in ("bounded", "unknown")
    assert any("The solver failed" in finding for finding in result.findings)


def test_runs_on_two_threads_do_not_meet():
    results = {}
    threads = [
        threading.Thread(target=lambda name=name: results.update({name: exact(listed(name))}))
        for name in ("linear-10+10-0", "bidding-5+20-0", "toll-8+30-0")
    ]
    for action in ("start", "join"):
        for thread in threads:
            getattr(thread, action)()
    for name in ("linear-10+10-0", "bidding-5+20-0", "toll-8+30-0"):
        assert_proved(results[name], LISTED[name]["F"])
    assert len(workers._idle) <= 2


def test_auto_reads_formulas_only_where_it_should():
    typed, off, on = listed("Bard1988Ex1"), {"use_formulas": False}, {"use_formulas": True}
    runs = [(typed, {}), (typed, off), (bl.get_problem("tp4"), {}), (bl.get_problem("tp4"), on)]
    found = [bl.solve(problem, seed=1, options=options, check=False) for problem, options in runs]
    assert [result.optimality for result in found] == ["proved", "unknown", "unknown", "proved"]
    spec = ProblemSpec.of_document({key: LISTED["Bard1988Ex1"][key] for key in ("upper", "lower")})
    rows = [run_row(RunSpec(spec, "auto", options=options, check=False)) for options in ({}, on)]
    assert [row.optimality for row in rows] == ["unknown", "proved"]
    with pytest.raises(bl.InputError, match="in equilibrium only from formulas"):
        bl.solve(bl.load_problem(DATA / "cases" / "cournot-followers.toml"), options=off)


def test_auto_hands_its_pair_to_a_proof_that_stays_open(monkeypatch):
    monkeypatch.setattr("bilevel_core.algorithms.auto.proving._FIRST_WORK", 1)
    monkeypatch.setattr("bilevel_core.algorithms.auto.proving._MORE_WORK", 1)
    result = bl.solve(listed("Mirrlees1999"), seed=1)
    assert (result.optimality, result.check.verdict) == ("bounded", "passed")
    assert result.bound < result.F == pytest.approx(1.00180591, abs=1e-4)


def test_a_saved_run_keeps_its_proof():
    spec = RunSpec(ProblemSpec("tp4"), "exact")
    result = spec.prepare().execute()
    again = import_json(export_json(SavedRun(new_id(), spec, result)).encode()).result
    assert (again.optimality, again.bound) == ("proved", result.bound)
    assert again.figures()["proof"].data[0].y[-1] == result.bound


def test_a_proof_confirms_an_answer_or_says_by_how_much_it_is_beaten():
    problem = bl.get_problem("mersha-dempe")
    proof = exact(problem, check=True)
    assert set_against(bl.solve(problem, seed=1), proof)[:2] == ("good", "Your answer is proved optimal")
    narrowed = stated([0, 4], "-x - 2y", [0, 15], "-y", ["3y - 2x <= 12"], ["y - 3x <= -3"])
    assert set_against(exact(narrowed, check=True), proof)[:2] == ("caution", "Beaten by 5 (33.33%)")
    assert "not passed the check" in set_against(exact(problem), proof)[1]


def test_the_single_level_problem_shows_the_kkt_conditions():
    problem = stated([0, 10], "x + y", [0, INF], "(y - x)^2", g=["y <= 8"])
    parts = {title: latex for title, _, latex in single_level_parts(problem)}
    assert list(parts) == ["Objective", "Feasibility", "Stationarity", "Complementarity"]
    assert r"2\,y - 2\,x + {\lambda}_{1} - {\lambda}_{2} = 0" in parts["Stationarity"]
    assert r"0 \le {\lambda}_{1} \;\perp\; 8 - y \ge 0" in parts["Complementarity"]


def test_a_stepped_and_paused_run_ends_as_any_other():
    spec = RunSpec(ProblemSpec("tp6"), "exact", check=False)
    (run,) = RunManager(Store(), LOCAL).start([spec], "", "Solve", stepping=True)
    while run.state is not State.PAUSED:
        assert not run.ended
        time.sleep(0.01)
    assert run.result is None and run.trace.latest(Bound)
    run.resume()
    while not run.ended:
        time.sleep(0.01)
    assert outcome(run.result) == outcome(spec.prepare().execute())
