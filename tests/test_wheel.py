"""The wheel, installed outside the checkout, serves every page."""

import re
import shutil
import subprocess
import sys
import zipfile

import pytest

from pages.widgets.navigation import PAGES
from tests.support.dashboard import Dashboard, serve
from tests.support.outside import EXAMPLE
from tests.support.paths import ROOT

RESEARCHERS_FILE = """
import bilevel_core as bl
assert "site" in bl.__file__, bl.__file__
follower = bl.Level(lambda x, y: (y[0] - x[0]) ** 2, [(-2, 2)])
black_box = bl.Problem(bl.Level(lambda x, y: (x[0] - 1) ** 2 + y[0] ** 2, [(-2, 2)]), follower)
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


def test_it_installs_one_name_and_carries_the_whole_dashboard(wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"bilevel_core"}
    sources = [
        ROOT / "app.py",
        *(p for folder in ("pages", "assets", ".streamlit") for p in (ROOT / folder).rglob("*")),
    ]
    files = [path.relative_to(ROOT) for path in sources if path.is_file() and "__pycache__" not in path.parts]
    assert {f"bilevel_core/dashboard/{path.as_posix()}" for path in files} <= names


@pytest.fixture
def command(wheel, tmp_path, monkeypatch):
    """The `bilevel` that the wheel installs."""
    site = tmp_path / "site"
    flags = ["-q", "--no-deps", "--no-index", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, wheel], check=True)
    monkeypatch.setenv("PYTHONPATH", str(site))
    return [sys.executable, site / "bin" / "bilevel"]


def test_the_example_algorithm_runs_by_its_documented_commands(command, browser, tmp_path):
    shutil.copytree(ROOT / "examples", folder := tmp_path / "elsewhere")
    manual = (ROOT / "docs" / "own-algorithm.md").read_text(encoding="utf-8")
    documented = re.findall(r"^bilevel (\w+) (.*)", manual, re.MULTILINE)
    assert documented == re.findall(r"^bilevel (\w+) (.*)", EXAMPLE.read_text(encoding="utf-8"), re.MULTILINE)
    words = {name: rest.split() for name, rest in documented}
    for name, expected in (
        ("test", "20 passed, 0 failed"),
        ("solve", "Check passed"),
        ("compare", "go-random"),
    ):
        done = subprocess.run(
            [*command, name, *words[name]], cwd=folder, capture_output=True, encoding="utf-8", check=True
        )
        assert expected in done.stdout
        assert "Error" not in done.stderr
    with (
        serve(tmp_path, *words["app"], command=command, cwd=folder) as url,
        Dashboard(browser, url) as visitor,
    ):
        visitor.open("Solve", speed="full")
        visitor.choose("Algorithm", "Random search")
        visitor.see("Tries random choices")
        visitor.press("Run")
        visitor.see("Check passed")
        visitor.see("--load YOUR_ALGORITHM.py --algorithm random")


def test_the_installed_command_serves_every_page_and_a_researchers_file(command, browser, tmp_path):
    (tmp_path / "mine.py").write_text(RESEARCHERS_FILE)
    with serve(tmp_path, "mine.py", command=command, cwd=tmp_path) as url, Dashboard(browser, url) as visitor:
        visitor.open("Solve", start=1, speed="full")  # a deep link into a fresh server
        visitor.see("Check passed")
        visitor.see("--name black_box")
        visitor.chart("F")
        for page in PAGES:
            visitor.go_to(page)
            visitor.page.wait_for_function("page => document.title.startsWith(page)", arg=page)
            visitor.settle()
            assert visitor.page.get_by_test_id("stException").all_inner_texts() == [], page
