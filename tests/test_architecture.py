"""Imports point one way, and the library stays light."""

import ast
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

# From the bottom up. A module may import its own layer and those below.
LAYERS = [
    {
        "algebra",
        "arrays",
        "blackbox",
        "errors",
        "evaluator",
        "paths",
        "problem",
        "settings",
        "stopping",
        "values",
    },
    {"events", "formats", "formulas", "mip", "search"},
    {"boxes", "edge_pricing", "follower"},
    {"follower_check", "grouping", "landscape", "problems"},
    {"algorithms"},
    {"result", "solving"},
    {"plots", "runs"},
    {"cli"},
    {"__init__", "__main__"},
]
# Result.figures() is a convenience for notebooks, and imports the plots only when called.
EXCEPTIONS = {("result", "plots")}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (f"{alias.name}.__init__" for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer(part):
    return next(height for height, parts in enumerate(LAYERS) if part in parts)


def library_imports():
    for path in (ROOT / "bilevel_core").rglob("*.py"):
        part = path.relative_to(ROOT / "bilevel_core").parts[0].removesuffix(".py")
        for name in imports(path):
            yield path.relative_to(ROOT), part, name.split(".")


def test_every_top_level_name_has_a_layer():
    package = ROOT / "bilevel_core"
    names = {path.relative_to(package).parts[0].removesuffix(".py") for path in package.rglob("*.py")}
    assert names == set().union(*LAYERS)


def test_imports_point_one_way():
    upward = [
        f"{path} imports {'.'.join(name)}"
        for path, part, name in library_imports()
        if name[0] == "bilevel_core" and layer(name[1]) > layer(part) and (part, name[1]) not in EXCEPTIONS
    ]
    assert upward == []


def test_the_library_knows_nothing_of_the_dashboard():
    assert [path for path, _, name in library_imports() if name[0] in ("streamlit", "pages")] == []


def test_algorithms_cannot_see_a_problem():
    hidden = ("problem.", "problems.", "edge_pricing.", "formulas.", "landscape.", "events.trace.")
    seen = [
        f"{path} imports {'.'.join(name)}"
        for path, part, name in library_imports()
        if part in ("algorithms", "boxes", "follower", "search")
        and f"{'.'.join(name)}.".removeprefix("bilevel_core.").startswith(hidden)
    ]
    assert seen == []


def test_pages_share_widgets_and_never_each_others_views():
    borrowed = [
        f"{path.relative_to(ROOT)} imports {name}"
        for folder in ("widgets", "views")
        for path in (ROOT / "pages" / folder).rglob("*.py")
        for name in imports(path)
        if name.startswith("pages.views.") and name.split(".")[2] != path.parent.name
    ]
    assert borrowed == []


def test_figures_never_meet_a_half_imported_pandas():
    script = "import sys, bilevel_core.plots.style; sys.modules['pandas'].Series"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=False).returncode == 0


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import bilevel_core", {"plotly", "GPyOpt", "GPy", "streamlit", "pandas", "matplotlib"}),
        (
            "import importlib, pathlib\n"
            "from bilevel_core.algorithms.registry import algorithm_names, get_algorithm\n"
            "for name in algorithm_names(): get_algorithm(name)\n"
            "for path in pathlib.Path('pages').glob('*/**/*.py'):\n"
            "    importlib.import_module('.'.join(path.with_suffix('').parts))",
            {"GPyOpt", "GPy"},
        ),
    ],
    ids=["library", "pages"],
)
def test_heavy_libraries_wait_until_they_are_needed(code, unwanted):
    script = f"{code}\nimport sys; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert unwanted & set(done.stdout.split()) == set()
