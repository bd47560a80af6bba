"""The `bilevel` command."""

import json
import os
import shlex
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

import bilevel_core as bl
from bilevel_core.cli import main
from bilevel_core.cli.app import is_shared, streamlit_flags
from bilevel_core.cli.watching import Watcher
from bilevel_core.runs.repeat import command_line, python_lines
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import Store
from tests.support.experiments import ROOT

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
def bilevel(capsys, monkeypatch):

    def call(command):
        status = main(shlex.split(command))
        return status, *capsys.readouterr()

    return call


def test_solve_reports_the_answer_and_its_verdict_with_progress_apart(bilevel):
    status, out, err = bilevel("solve SMD1 --algorithm BL-CMA-ES --seed 1 --target 1e-6")
    assert status == 0
    assert "Matches the best known value" in out and "Check passed" in out
    assert "within the target" in out
    assert err.startswith("Solving smd1") and "\r" not in err
    (saved,) = Store().summaries(None)
    assert Store().load(saved.id).spec == RunSpec(ProblemSpec("smd1"), "bl-cma-es", seed=1, target=1e-6)


def shares_shown(**stops):
    shares = []
    line = SimpleNamespace(is_due=lambda: True, show=lambda text, share: shares.append(share))
    spec = RunSpec(ProblemSpec("smd1"), "bl-cma-es", check=False, options={"upper_limit": 400}, **stops)
    run = spec.prepare()
    return run.execute(Watcher(run, spec.target, line)), shares


def test_the_bar_follows_the_nearest_stated_end():
    result, shares = shares_shown(budget=bl.Budget(upper=10_000, lower=2000))
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(result.lower_evaluations / 2000, abs=0.05)
    assert shares_shown(budget=bl.Budget(seconds=1e-6))[1][-1] == 1
    result, shares = shares_shown(target=1e-4)
    assert (result.stop_reason, shares[0]) == ("target-reached", 0) and 0.5 < shares[-1] < 1
    assert set(shares_shown()[1]) == {None}


def test_a_terminal_gets_a_bar_with_or_without_a_budget(bilevel, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert (
        "|" in (err := bilevel("solve tp1 --algorithm bl-cma-es --upper-budget 9 --no-check")[2])
        and "%" in err
    )
    assert "<=>" in bilevel("solve tp1 --algorithm bl-cma-es --option upper_limit=9 --no-check")[2]


def test_ctrl_c_keeps_the_answer_and_has_it_checked(bilevel, tmp_path):
    interrupting = (
        "calls = []\ndef F(x, y):\n    calls.append(x)\n    if len(calls) == 5: raise_signal(SIGINT)\n"
    )
    source = TWO_PROBLEMS.replace(
        "def F(x, y):\n", f"from signal import SIGINT, raise_signal\n{interrupting}"
    )
    (file := tmp_path / "mine.py").write_text(source)
    before = signal.getsignal(signal.SIGINT)
    status, out, _ = bilevel(f"solve {file} --name good --algorithm bl-cma-es --seed 1 --json")
    result = json.loads(out)
    assert (status, result["stop_reason"], result["upper_evaluations"]) == (0, "stopped", 5)
    assert result["check"] and signal.getsignal(signal.SIGINT) is before


@pytest.mark.skipif(sys.platform == "win32", reason="closes a POSIX pipe")
def test_a_closed_pipe_ends_the_command_quietly_and_the_run_is_kept():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "bilevel_core", "solve", "tp1", "--upper-budget", "2", "--no-check"]
    done = subprocess.run(command, cwd=ROOT, stdout=writer, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writer)
    assert (done.returncode, "Error" in done.stderr, Store().count(None)) == (141, False, 1)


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


def test_a_run_without_a_check_is_repeated_without_one(bilevel):
    spec = RunSpec(ProblemSpec("tp1"), "bl-cma-es", budget=bl.Budget(upper=2), check=False)
    assert json.loads(bilevel(command_line(spec).removeprefix("bilevel") + " --json")[1])["check"] is None
    exec(python_lines(spec), script := {})
    assert script["result"].check is None


@pytest.mark.parametrize(("encoding", "warned"), [("cp1252", True), ("utf-8", False)])
def test_a_table_of_users_in_an_unnamed_code_page_gets_a_warning(bilevel, tmp_path, encoding, warned):
    (file := tmp_path / "users.csv").write_bytes("name,distance_m,data_kbit\nZoë,200,4".encode(encoding))
    status, _, err = bilevel(f"solve mec --users {file} --upper-budget 1 --no-check")
    assert (status, "does not name its encoding" in err) == (0, warned)


@pytest.mark.parametrize(("name", "encoding"), [("Мария", "cp1251"), ("北京站", "gb18030")])
def test_a_table_in_another_script_is_read_with_the_encoding_offered(bilevel, tmp_path, name, encoding):
    (file := tmp_path / "users.csv").write_bytes(f"name,distance_m,data_kbit\n{name},200,4".encode(encoding))
    command = f"solve mec --users {file} --upper-budget 1 --no-check"
    status, _, err = bilevel(command)
    assert status == 2 and f"--encoding {encoding} {name}" in " ".join(err.split())
    assert "Did you mean 'cp1251'" in bilevel(f"{command} --encoding cp12511")[2]
    assert name in bilevel(f"{command} --encoding {encoding}")[1]


def test_users_are_named_and_so_is_what_their_table_leaves_unused(bilevel, tmp_path):
    rows = "name,lat,lon,data_kbit,deadline_s,current_price,colour\n"
    rows += "Ada,-33.9,151.2,4,0.8,3,red\nBo,-33.901,151.2,4,,3,"
    (file := tmp_path / "users.csv").write_text(rows)
    command = f"solve mec --users {file} --upper-budget 1 --no-check --parameter capacitance=1e-27"
    assert "--server LATITUDE LONGITUDE" in bilevel(command)[2]
    command += " --server -33.9 151.201 --parameter deadline_s=1.5"
    _, out, err = bilevel(command)
    assert "Columns not used: colour." in err
    assert "7.99  Ada" in out and "14.98  Bo" in out and "move most is that of Bo, from 3 to 14.98" in out
    assert json.loads(bilevel(command + " --json")[1])["user_names"] == ["Ada", "Bo"]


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
        ("solve smd1 --upper 10", "--lower sets n_lower"),
        ("solve smd1 --algo bide", "Did you mean '--algorithm'"),
        ("solve smd1 bide", "'bide' needs a flag"),
        ("compare assets/examples/tax.toml", "is a problem file"),
        ("solve smd1 --algorithm drc-cma-es --option coperation=false", "Did you mean 'cooperation'"),
        ("solve smd1 --option cooperation", "NAME=VALUE"),
        ("solve smd1 --parameter n_uper=3", "Did you mean 'n_upper'"),
        ("solve smd1 --parameter name=3", "'name'"),
        ("solve smd1 --users people.csv", "for the problem mec"),
        ("solve assets/examples/tax", "Did you mean 'assets/examples/tax.toml'"),
        ("solve assets/experiments/bobp.toml", "is an experiment file"),
        ("solve missing.toml", "missing.toml"),
        ("list drc", "Did you mean 'drc-cma-es'"),
        ("app --port 70000", "port must be at most"),
    ],
)
def test_bad_input_is_a_message_and_no_traceback(bilevel, monkeypatch, command, cause):
    monkeypatch.chdir(ROOT)
    status, out, err = bilevel(command)
    assert (status, out) == (2, "")
    assert cause in err


def test_list_names_everything_and_explains_options(bilevel):
    assert {*bl.problem_names(), *bl.algorithm_names()} <= set(bilevel("list")[1].split())
    assert "cooperation = true" in bilevel("list drc-cma-es")[1]
    assert "Best known F: 225" in bilevel("list TP1")[1]
    assert "capacitance" in bilevel("list mec")[1]


def test_the_bare_command_shows_its_help(capsys):
    with pytest.raises(SystemExit, match="2"):
        main([])
    assert "bilevel solve smd1" in capsys.readouterr().err


def test_a_host_other_than_loopback_implies_a_shared_server():
    assert [is_shared(host, False) for host in ("127.0.0.1", "localhost", "::1")] == [False] * 3
    assert is_shared("0.0.0.0", False)
    assert "--client.showErrorDetails=none" in streamlit_flags("127.0.0.1", None, shared=True)


def test_what_compiled_code_prints_stays_out_of_the_json(tmp_path):
    noisy = tmp_path / "noisy.py"
    noisy.write_text("import os" + TWO_PROBLEMS.replace('print("chatter")', 'os.write(1, b"chatter")'))
    command = ["solve", str(noisy), "--name", "good", "--json", "--no-check", "--upper-budget", "5"]
    environment = {**os.environ, "BILEVEL_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-m", "bilevel_core", *command], env=environment, capture_output=True, check=False
    )
    assert "F" in json.loads(done.stdout) and b"chatter" in done.stderr
