"""The `bilevel` command."""

import json
import shlex

import pytest

import bilevel_core as bl
from bilevel_core.cli import main
from bilevel_core.cli.app import is_shared, streamlit_flags
from bilevel_core.runs.repeat import command_line, python_lines
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import Store

TWO_PROBLEMS = """
import bilevel_core as bl
def F(x, y):
    print("chatter")
    return (x[0] - 1) ** 2 + y[0] ** 2
follower = bl.Level(lambda x, y: (y[0] - x[0]) ** 2, [(-2, 2)])
good = bl.Problem(bl.Level(F, [(-2, 2)]), follower)
broken = bl.Problem(bl.Level(lambda x, y: 1 / 0, [(-2, 2)]), follower)
"""


@pytest.fixture
def bilevel(capsys):
    def call(command):
        status = main(shlex.split(command))
        return status, *capsys.readouterr()

    return call


def test_solve_reports_the_answer_and_its_verdict_with_progress_apart(bilevel):
    status, out, err = bilevel("solve smd1 --algorithm bl-cma-es --seed 1 --target 1e-6")
    assert status == 0
    assert "Check passed" in out
    assert "within the target" in out
    assert "leader evaluations" in err
    assert [(run.problem, run.algorithm) for run in Store().summaries(None)] == [("smd1", "bl-cma-es")]


@pytest.mark.parametrize(
    "spec",
    [
        RunSpec(
            ProblemSpec("smd2", {"n_upper": 3, "n_lower": 4}),
            "drc-cma-es",
            seed=7,
            options={"cooperation": False, "discount": 0.25},
            budget=bl.Budget(upper=200, seconds=500),
            target=1e-9,
        ),
        RunSpec(
            ProblemSpec(
                "mec", {"distances_m": [300.0, 420.5], "data_kbit": [2.0, 3.0], "capacitance": 1e-27}
            ),
            "bl-cma-es",
            budget=bl.Budget(lower=2000),
        ),
    ],
    ids=["smd2", "mec"],
)
def test_the_command_and_the_python_lines_repeat_a_run(bilevel, spec):
    original = spec.prepare().execute()
    printed = json.loads(bilevel(command_line(spec).removeprefix("bilevel") + " --json")[1])
    script = {}
    exec(python_lines(spec), script)
    assert printed["x"] == script["result"].x.tolist() == original.x.tolist()
    assert printed["lower_evaluations"] == original.lower_evaluations
    assert printed["check"]["follower_gap"] == original.check.follower_gap
    assert (printed["stop_reason"], printed["feasible"]) == (original.stop_reason, original.feasible)


def test_a_python_file_is_solved_and_its_output_stays_out_of_the_json(bilevel, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(TWO_PROBLEMS)
    assert "Choose one with --name" in bilevel(f"solve {file}")[2]
    status, out, _ = bilevel(f"solve {file} --name good --algorithm bl-cma-es --seed 1 --json")
    assert (status, json.loads(out)["F"]) == (0, pytest.approx(0.5, abs=0.02))
    status, out, _ = bilevel(f"solve {file} --name broken --json")
    assert (status, json.loads(out)["F"]) == (1, None)
    assert "ZeroDivisionError" in json.loads(out)["error"]["message"]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve smd01", "Did you mean 'smd1'"),
        ("solve smd1 --upper 1", "n_upper"),
        ("solve smd1 --algorithm drc-cma-es --option coperation=false", "Did you mean 'cooperation'"),
        ("solve smd1 --option cooperation", "NAME=VALUE"),
        ("solve smd1 --parameter n_uper=3", "Did you mean 'n_upper'"),
        ("solve smd1 --parameter name=3", "'name'"),
        ("solve smd1 --users people.csv", "for the problem mec"),
        ("solve missing.toml", "missing.toml"),
        ("list drc", "Unknown algorithm"),
        ("app --port 70000", "port must be at most"),
    ],
)
def test_bad_input_is_a_message_and_no_traceback(bilevel, command, cause):
    status, out, err = bilevel(command)
    assert (status, out) == (2, "")
    assert cause in err


def test_list_names_everything_and_explains_options(bilevel):
    assert {*bl.problem_names(), *bl.algorithm_names()} <= set(bilevel("list")[1].split())
    assert "cooperation = true" in bilevel("list drc-cma-es")[1]


def test_a_host_other_than_loopback_implies_a_shared_server():
    assert [is_shared(host, False) for host in ("127.0.0.1", "localhost", "::1")] == [False] * 3
    assert is_shared("0.0.0.0", False)
    assert "--client.showErrorDetails=none" in streamlit_flags("127.0.0.1", None, shared=True)
