"""The problems that a Python file defines."""

import pytest

import bilevel_core as bl
from bilevel_core.runs.python_files import load_python_file, python_problem


@pytest.fixture
def script(tmp_path):
    return tmp_path / "models.py"


def test_a_python_file_gives_its_problems_under_unique_names(script, capsys):
    script.with_name("neighbouring_model.py").write_text("def F(x, y): return x[0] + 2 * y[0]")
    script.write_text(
        "import bilevel_core as bl\n"
        "from neighbouring_model import F\n"
        "print('loading')\n"
        "level = bl.Level(lambda x, y: F(x, y), bounds=[(0, 1)])\n"
        "first = alias = bl.Problem(level, level)\n"
        "family = [bl.Problem(level, level, name='twin') for _ in range(2)]\n"
        "if __name__ == '__main__': raise RuntimeError\n"
    )
    for _ in range(2):
        assert list(load_python_file(script).problems) == ["first", "twin", "twin (2)"]
    problem, _ = python_problem("twin (2)")
    assert (problem.name, problem.upper.objective([1], [2])) == ("twin (2)", 5)
    assert capsys.readouterr().out == ""
    with pytest.raises(bl.InputError, match="Did you mean 'first'"):
        python_problem("frist")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("a = 1", "defines no Problem"),
        ("a = 1\nb = a / 0", "ZeroDivisionError at line 2"),
        ("a = 1\ndef", "SyntaxError.*line 2"),
        ("raise SystemExit(0)", "exits while it loads"),
    ],
)
def test_a_faulty_python_file_names_its_fault(script, source, message):
    script.write_text(source)
    with pytest.raises(bl.InputError, match=message):
        load_python_file(script)
