"""Workers change how long a run takes, and nothing else."""

import json
import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import psutil
import pytest

import bilevel_core as bl
from bilevel_core.cli import main
from bilevel_core.solving.driver import Run, Supervisor
from tests.support.paths import ROOT

BUDGET = bl.Budget(lower=400, check=150)


def problem(fault=lambda y: None, **given):
    shift = 0.5
    return bl.Problem(
        bl.Level(lambda x, y: (x[0] - 1) ** 2 + y[0] ** 2, [(-2, 2)]),
        bl.Level(
            lambda x, y: fault(y) or (y[0] - x[0]) ** 2 + (y[1] - shift) ** 2,
            [(-2, 2)] * 2,
            inequalities=lambda x, y: [y[0] - 1.5],
        ),
        **given,
    )


def outcome(problem, workers, algorithm="auto", budget=BUDGET):
    result = bl.solve(problem, algorithm, seed=1, budget=budget, workers=workers)
    counts = result.upper_evaluations, result.lower_evaluations, result.follower_solves
    check = result.check and (
        str(result.check),
        result.check.upper_evaluations,
        result.check.lower_evaluations,
    )
    return result.x.tolist(), result.y.tolist(), counts, result.stop_reason, str(result.error), check


def our_processes():
    children = psutil.Process().children(recursive=True)
    return [
        child for child in children if child.status() != "zombie" and "evaluator" in "".join(child.cmdline())
    ]


def test_processes_give_the_same_run_and_are_gone_afterwards():
    solved = problem(follower_solver=lambda x: [min(x[0], 1.5), 0.5])
    assert outcome(solved, 2, "bide") == outcome(solved, 1, "bide")
    assert our_processes() == []


@pytest.mark.parametrize("fault", [lambda y: 0 / int(y[0] < 1.2), lambda y: "text" * bool(y[0] > 1.2)])
def test_a_failure_ends_the_run_at_the_same_point_and_the_check_survives_it(fault):
    with ThreadPoolExecutor(3) as threads:
        shared = outcome(problem(fault), threads.map, "bide")
    assert shared == outcome(problem(fault), 1, "bide")
    assert shared[3] == "error" and shared[-1]


def test_a_stop_ends_the_run_at_the_same_count():
    class Impatient(Supervisor):
        asked = 0

        def wants_stop(self):
            self.asked += 1
            return self.asked > 45

    with ThreadPoolExecutor(3) as threads:
        runs = [Run(problem(), "bide", seed=1, check=False, workers=each) for each in (1, threads.map)]
        alone, shared = (run.execute(Impatient()) for run in runs)
    assert (shared.stop_reason, shared.lower_evaluations) == ("stopped", alone.lower_evaluations)


def test_a_spawned_pool_takes_lambdas_and_sends_back_a_refusal():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert outcome(problem(), pool.map) == outcome(problem(), 1)
        with pytest.raises(bl.InputError, match="objective must return one number"):
            outcome(problem(lambda y: [1, 2]), pool.map)


def test_a_dask_client_gives_the_same_run():
    distributed = pytest.importorskip("distributed")
    budget = bl.Budget(lower=40, check=20)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert outcome(problem(), client.map, budget=budget) == outcome(problem(), 1, budget=budget)


def test_a_function_that_crashes_its_process_ends_the_run_like_an_exception():
    crashing = problem(lambda y: y[0] > 1.9 and os._exit(3))
    result = bl.solve(crashing, "bide", seed=1, workers=2, check=False)
    assert "ended its worker process, with status 3" in str(result.error) and result.error.y[0] > 1.9
    assert our_processes() == []


def test_a_map_that_breaks_leaves_the_answer_unchecked():
    batches = []

    def breaking(function, points):
        batches.append(points)
        if len(batches) > 12:
            raise OSError("the cluster has gone")
        return map(function, points)

    result = bl.solve(problem(), "bide", seed=1, budget=bl.Budget(upper=1), workers=breaking)
    assert result.check is None and "the cluster has gone" in result.findings[-1]


@pytest.mark.parametrize(
    ("workers", "message"),
    [
        (0, "workers must be 1 to"),
        ("many", "workers must be 1 to"),
        (lambda function, points: [], "gave 0 results for 1 points"),
        (lambda function, points: [None], "and not what the function returned"),
        (2, "cannot be sent to another process"),
    ],
)
def test_what_cannot_work_is_refused(workers, message):
    lock = threading.Lock()
    with pytest.raises(bl.InputError, match=message):
        outcome(problem(lambda y: lock.locked()), workers)


def test_vectorised_functions_say_that_they_were_not_shared_out():
    result = bl.solve(bl.get_problem("tp1"), seed=1, budget=bl.Budget(upper=5), check=False, workers=4)
    assert "the workers did not evaluate them" in " ".join(result.findings)


def test_the_command_line_sends_a_files_functions_to_workers(tmp_path, capfd):
    (file := tmp_path / "model.py").write_text(
        "import os, bilevel_core as bl\n"
        "def f(x, y):\n"
        "    print('in', os.getpid())\n"
        "    return bl.Budget(upper=1).upper * y[0] ** 2\n"
        "shared_out = bl.Problem(bl.Level(f, [(0, 1)]), bl.Level(f, [(-1, 1)]))\n"
    )
    flags = "--workers 2 --lower-budget 30 --check-budget 20 --json"
    assert main(["solve", str(file), *flags.split()]) == 0
    printed = capfd.readouterr()
    assert json.loads(printed.out)["check"]["lower_evaluations"] < 20
    assert json.loads(printed.out)["error"] is None
    assert "in " in printed.err and f"in {os.getpid()}\n" not in printed.err


def test_the_simulation_example_runs_as_a_script():
    script = ROOT / "examples" / "simulation.py"
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True, cwd=ROOT)
    assert "'price'" in done.stdout and "noise of about" in done.stdout
