"""The manual's Python runs, its commands and files are valid, and its links and paths lead somewhere."""

import re
import shlex
import shutil
import tomllib

import pytest

import bilevel_core as bl
from bilevel_core.cli import main, parse
from bilevel_core.cli.comparing import chosen_experiment
from bilevel_core.runs.experiments.files import load_experiment
from bilevel_core.runs.experiments.plan import Selection
from bilevel_core.runs.python_files import load_python_file
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MODEL = """
import bilevel_core as bl
level = bl.Level(lambda x, y: y[0], [(0, 1)])
toll = bl.Problem(level, level)
"""


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


def quoted(page):
    """The lines of its shell blocks, and whatever stands in backticks."""
    prose = re.sub(r"^```.*?^```", "", text(page), flags=re.MULTILINE | re.DOTALL)
    return [line for block in blocks(page, "sh|bash") for line in block.splitlines()] + re.findall(
        r"`([^`]+)`", prose
    )


def commands(page, name):
    """Its uses of a `bilevel` command, as words. Those with a placeholder such as FILE are left out."""
    for line in quoted(page):
        if line.startswith(f"bilevel {name} ") and not re.search(
            r"\b(FILE|ID|NAME|ALGORITHM|PROBLEM)\b", line
        ):
            yield shlex.split(re.split(" [>|] ", line)[0], comments=True)[1:]


def name(page):
    return str(page.relative_to(ROOT))


def pages_with(find):
    return pytest.mark.parametrize("page", [page for page in PAGES if list(find(page))], ids=name)


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """Holds the files that the manual's examples suppose the reader has."""
    shutil.copytree(ROOT / "assets", tmp_path / "assets")
    shutil.copytree(ROOT / "benchmarks" / "experiments", tmp_path / "benchmarks" / "experiments")
    shutil.copy(ROOT / "assets" / "users" / "template.csv", tmp_path / "users.csv")
    shutil.copy(ROOT / "assets" / "examples" / "tax.toml", tmp_path)
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    (tmp_path / "two.toml").write_text(blocks(ROOT / "docs" / "experiments.md", "toml")[0], encoding="utf-8")
    for file in ("mine.py", "model.py"):
        (tmp_path / file).write_text(MODEL)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pages_with(lambda page: blocks(page, "python"))
def test_the_examples_of_a_page_run_in_order(page, readers_folder):
    namespace = {"__name__": __name__}
    for example in blocks(page, "python"):
        exec(compile(example, name(page), "exec"), namespace)


@pages_with(lambda page: blocks(page, "toml"))
def test_the_files_of_a_page_are_valid(page, readers_folder):
    for example in blocks(page, "toml"):
        (file := readers_folder / "example.toml").write_text(example, encoding="utf-8")
        if "upper" in tomllib.loads(example):
            assert bl.load_problem(file).n_upper
        else:
            load_experiment(file, run_python=True).selecting(Selection(full=True)).validate()


@pages_with(lambda page: [*commands(page, "solve"), *commands(page, "list")])
def test_the_commands_of_a_page_run(page, readers_folder):
    for words in commands(page, "solve"):
        assert main([*words, "--upper-budget", "2", "--no-check"]) == 0, words
    for words in commands(page, "list"):
        assert main(words) == 0, words


@pages_with(lambda page: [*commands(page, "compare"), *commands(page, "app")])
def test_the_long_commands_of_a_page_could_start(page, readers_folder):
    for words in commands(page, "compare"):
        for file in parse(words).load:
            load_python_file(file)
        chosen_experiment(parse(words))[0].validate()
    for words in commands(page, "app"):
        assert parse(words).command == "app"


@pytest.mark.parametrize(
    ("command", "page"), [("app", "command-line"), ("solve", "command-line"), ("compare", "experiments")]
)
def test_every_flag_is_in_the_manual(command, page, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flag = r"--[a-z][\w-]*"
    flags = set(re.findall(flag, capsys.readouterr().out)) - {"--help"}
    assert flags <= set(re.findall(flag, text(ROOT / "docs" / f"{page}.md")))


def test_the_files_and_benchmarks_that_are_named_exist():
    missing = []
    for page in PAGES:
        for line in quoted(page):
            paths = re.findall(
                r"(?<![\w/])(?:assets|benchmarks|bilevel_core|examples|pages|tests)/[\w./-]+", line
            )
            paths += [f"benchmarks/{module}.py" for module in re.findall(r"-m benchmarks\.(\w+)", line)]
            missing += [f"{name(page)}: {path}" for path in paths if not (ROOT / path).exists()]
    assert [
        entry for entry in missing if not entry.endswith("bilevel_core/dashboard")
    ] == []  # only in a wheel


def test_links_lead_somewhere_and_to_every_page():
    broken, reached = [], set()
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{name(page)}: {path}#{anchor}")
            elif path:
                reached.add(target.resolve())
    assert broken == []
    assert [name(page) for page in PAGES[1:] if page.resolve() not in reached] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
