"""The contract catches the faults that authors make, and a run names those that it cannot go on with."""

import runpy
from dataclasses import dataclass, replace

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.cli import main
from bilevel_core.events import Best, Event
from bilevel_core.values import Pair
from tests.support.outside import EXAMPLE, own_file

RANDOM = runpy.run_path(str(EXAMPLE))["RANDOM"]
PAIR = Pair(np.zeros(2), np.ones(3), 1.0, 2.0, 0.0)
FEWER = ("option(300,", "option(30,")


def failed_promises(file, capsys):
    status = main(["test", "random", "--load", str(file)])
    lines = capsys.readouterr().out.splitlines()
    failed = [line.split(maxsplit=1)[1].split(":")[0] for line in lines if line.startswith("  FAILED")]
    assert status == bool(failed)
    assert lines[-1].endswith(f"passed, {len(failed)} failed")
    return failed


def test_an_algorithm_that_ends_before_its_budget_passes(tmp_path, capsys):
    assert failed_promises(own_file(tmp_path, FEWER), capsys) == []


@pytest.mark.parametrize(
    ("old", "new", "promise"),
    [
        ("clip(rng.normal(best.x, step), box.upper_bounds)", "rng.normal(best.x, step)", "stays in the box"),
        ("rng.normal(", "__import__('numpy').random.normal(", "depends on its seed alone"),
        ("rng.normal(", "__import__('numpy').random.default_rng().normal(", "depends on its seed alone"),
        ("box.upper(x, reply.point), reply", "box.upper(x, start), reply", "reports true values"),
        ("if pair.rank < best.rank:", "if pair.F > best.F:", "avoids undefined points"),
        (
            "Pair.of(x, reply.point, box.upper(x, reply.point), reply.values)",
            "Pair(x, reply.point, box.upper(x, reply.point).objective[0], reply.objective, 0)",
            "admits infeasibility",
        ),
        ('"How many of the leader\'s choices to try."', '""', "describes its settings"),
        ("search=search,", "search=search, takes=[bl.Feature.EQUALITIES],", "meets equalities"),
        ("search=search,", "search=search, takes=[bl.Feature.OPTIMISTIC_TIES],", "breaks ties"),
        ("yield Best(best)", "yield bl.events.Finding('a', 'b')", "counts every evaluation"),
    ],
)
def test_a_fault_breaks_its_promise(old, new, promise, tmp_path, capsys):
    assert promise in failed_promises(own_file(tmp_path, FEWER, (old, new)), capsys)


def test_swallowing_a_stop_breaks_both_promises_about_stopping(tmp_path, capsys):
    swallowing = (
        "def swallowing(*given):\n"
        "    try: yield from search(*given)\n"
        "    except Exception: pass\n"
        "    return bl.StopReason.CONVERGED\n\n"
        "RANDOM = "
    )
    file = own_file(tmp_path, FEWER, ("RANDOM = ", swallowing), ("search=search", "search=swallowing"))
    assert failed_promises(file, capsys) == ["ends with its budget", "stops when asked"]


def test_an_exception_is_shown_with_the_authors_line(tmp_path, capsys):
    file = own_file(tmp_path, ("widths(box.upper_bounds) / 2", "box.upper_bounds.sum(axis=5)"))
    line = file.read_text().split("axis=5")[0].count("\n") + 1
    assert main(["test", str(file)]) == 1
    assert f"AxisError at mine.py, line {line}" in capsys.readouterr().out


def yielding(*events, end=bl.StopReason.CONVERGED):
    def search(box, settings, rng):
        yield from events
        return end

    return replace(RANDOM, search=search)


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (replace(RANDOM, search=lambda box, settings, rng: PAIR), "must be a generator"),
        (yielding(Best(PAIR), end=None), "must return a StopReason when it ends, not None"),
        (yielding(Best(PAIR), end=PAIR.x), "must return a StopReason when it ends, not array"),
        (yielding(PAIR), "must yield events, such as Best"),
        (yielding(Best(replace(PAIR, x=np.zeros(5)))), r"have the shapes \(\(2,\), \(3,\)"),
        (yielding(Best((PAIR.x, PAIR.y))), "must report a Pair"),
        (replace(RANDOM, settings=dict), r"@dataclass\(frozen=True\)"),
        (replace(RANDOM, takes=["equality"]), "Did you mean .*equality constraints"),
        (replace(RANDOM, takes=bl.Feature.EQUALITIES), "as a list"),
        (replace(RANDOM, takes=None), "as a list"),
        (RANDOM.search, "Expected an Algorithm"),
    ],
)
def test_a_malformed_algorithm_is_told_what_to_do(algorithm, message):
    with pytest.raises(bl.InputError, match=message):
        bl.solve(bl.get_problem("smd1"), algorithm, target=1e-6)


def test_an_array_that_the_algorithm_edits_later_leaves_the_history_true():
    def search(box, settings, rng):
        x = np.zeros(2)
        for _ in range(3):
            x += 1
            yield Best(replace(PAIR, x=x))
        return bl.StopReason.CONVERGED

    result = bl.solve(bl.get_problem("smd1"), replace(RANDOM, search=search), check=False)
    assert result.history()["x1"].tolist()[1:] == [1, 2, 3]


def test_events_of_the_authors_own_class_are_said_to_be_left_out():
    @dataclass(frozen=True, eq=False)
    class Temperature(Event):
        value: float

    result = bl.solve(bl.get_problem("smd1"), yielding(Temperature(1), Best(PAIR)), check=False)
    assert "The algorithm's Temperature events are not recorded." in result.findings
    assert result._trace.records(Temperature) == []


@pytest.mark.parametrize("level", ["upper", "lower"])
def test_equalities_are_refused_with_the_algorithms_that_take_them(level):
    levels = {name: bl.Level(lambda x, y: 1 / 0, [(0, 1)]) for name in ("upper", "lower")}
    levels[level].equalities = lambda x, y: x - y
    with pytest.raises(
        bl.InputError, match=r"random does not take equality constraints.* do: auto, exact, bl-cma-es"
    ):
        bl.solve(bl.Problem(**levels), RANDOM)
