"""The printed command means the same in sh, which is run, and in Windows' shells, whose rules are applied."""

import re
import shutil
import subprocess

import pytest

from bilevel_core.cli import parse
from bilevel_core.cli.solve import _run_spec, _value
from bilevel_core.runs.repeat import command_line
from bilevel_core.runs.spec import ProblemSpec, RunSpec

NAMES = [
    "Ada Lovelace",
    "toll (2)",
    "O'Neil",
    'the "big" one',
    "“curly” Zoë 😀",
    "$HOME `id` %PATH% wow!",
    "a&b|c<d>e^f;g#h@i*{j,k}",
    "back\\slash\\",
    "two\nlines",
    "-dash",
]


def sh_words(line):
    if not shutil.which("sh"):
        pytest.skip("there is no sh")
    printed = subprocess.run(["sh", "-c", rf"printf '%s\0' {line}"], capture_output=True, check=True)
    return printed.stdout.decode().split("\0")[:-1]


def windows_words(line):
    """Refuses whatever cmd.exe, PowerShell or the C runtime would not hand on as it stands."""
    assert not re.search("[%!\n]", line), "cmd.exe acts on these even between quotes"
    assert not re.search("[$`“”„]", line), "PowerShell acts on these even between quotes"
    assert '\\"' not in line, "the C runtime reads this as a quote, and PowerShell does not"
    words = re.findall(r'"[^"]+"|[\w.=+-]+', line)
    assert " ".join(words) == line, "anything else needs double quotes round the whole word"
    return [word.strip('"') for word in words]


@pytest.fixture(params=[sh_words, windows_words])
def read_back(request):
    return lambda spec: _run_spec(parse(request.param(command_line(spec))[1:]))


def test_lists_of_numbers_and_names_arrive_whole(read_back):
    users = {"user_names": NAMES, "positions_m": [[100.5 + i, -1e-07] for i in range(len(NAMES))]}
    problem = ProblemSpec("mec", {**users, "uniform_price": True, "capacity_ghz": None})
    spec = RunSpec(problem, "bobp", seed=3, options={"kernel": "squared-exponential"}, target=1e-9)
    assert read_back(spec) == spec


@pytest.mark.parametrize("name", NAMES)
def test_the_name_of_a_python_problem_arrives_whole(read_back, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "YOUR_FILE.py").write_text(
        "import bilevel_core as bl\n"
        "level = bl.Level(lambda x, y: y[0] ** 2, [(0, 1)])\n"
        f"other, wanted = bl.Problem(level, level), bl.Problem(level, level, name={name!a})"
    )
    assert read_back(RunSpec(ProblemSpec(name, kind="python"), "auto")).problem.name == name


def test_json_in_double_quotes_and_plain_text_are_read_as_they_are():
    assert [_value(text) for text in ('["O\'Neil", "Bo"]', "O'Neil")] == [["O'Neil", "Bo"], "O'Neil"]
