"""Reads the problems that one entry of an experiment file names."""

from pathlib import Path

from bilevel_core.errors import InputError, require_known
from bilevel_core.problems.catalog import SIZES, catalog_entry
from bilevel_core.problems.files import read_document
from bilevel_core.problems.files.open_bounds import with_plain_bounds
from bilevel_core.runs.disguises import DISGUISES
from bilevel_core.runs.experiments.plan import Case
from bilevel_core.runs.experiments.sections import Section, size_of
from bilevel_core.runs.python_files import is_python, load_python_file, python_problem
from bilevel_core.runs.spec import ProblemSpec


def without_file(entry: object, folder: Path, run_python: bool) -> object:
    """The entry with its file's formulas, or the names of its Python problems, in place of the path."""
    if isinstance(entry, dict) and isinstance(entry.get("formula"), dict):
        return entry | {"formula": with_plain_bounds(entry["formula"])}
    if not isinstance(entry, dict) or "file" not in entry or "formula" in entry or "python" in entry:
        return entry
    section = Section("problems", entry)
    path = folder / section.text("file")
    rest = {key: value for key, value in entry.items() if key != "file"}
    if not is_python(path):
        return rest | {"formula": read_document(path)}
    if not run_python:
        raise InputError(f"Only `bilevel compare` loads a Python file such as {path.name}.")
    if not (defined := list(load_python_file(path).problems)):
        raise InputError(f"{path.name} defines no Problem. A file of algorithms goes to --load.")
    require_known(f"problem of {path.name}", names := section.texts("names"), defined)
    rest.pop("names", None)
    return rest | {"python": names or defined}


def cases_of(entry: Section, disguise: list[str]) -> list[Case]:
    require_known("disguise", disguise, DISGUISES)
    names, python, label = entry.texts("names"), entry.texts("python"), entry.text("label", "")
    if "file" in entry or [bool(names), bool(python), "formula" in entry].count(True) != 1:
        raise InputError('Give one of names = ["smd1"] and file = "problem.toml".')
    if label and len(names or python) > 1:
        raise InputError("A label names one problem. Give each of these an entry of its own.")
    parameters = entry.section("parameters").data
    if python and ("sizes" in entry or parameters):
        raise InputError("A Python problem is used as its file makes it. Leave sizes and parameters out.")
    if names:
        specs = [
            ProblemSpec(catalog_entry(name).name, parameters | size)
            for size in _sizes(entry)
            for name in names
        ]
    else:
        specs = [_python_spec(name) for name in python] or [_formula_spec(entry)]
    kinds = tuple(kind for kind in DISGUISES if kind in disguise)
    return [_case(spec, label, parameters, kinds) for spec in specs]


def _sizes(entry: Section) -> list[dict[str, int]]:
    """Each size as keywords of `get_problem`. A lone pair counts as a list of one."""
    sizes = entry.items("sizes")
    if sizes and not any(isinstance(size, list) for size in sizes):
        sizes = [sizes]
    return [dict(zip(SIZES, size_of(size), strict=True)) for size in sizes] or [{}]


def _formula_spec(entry: Section) -> ProblemSpec:
    if "sizes" in entry:
        raise InputError("A problem file has its own size. Leave sizes out.")
    formula = entry.section("formula")
    document = dict(formula.data)
    if entry.section("parameters").data:
        stated = formula.section("parameters").data
        document["parameters"] = stated | entry.section("parameters", list(stated)).data
        document.pop("optimum", None)  # It was stated for other values.
    return ProblemSpec(formula.text("name", "formula"), document, "formula")


def _python_spec(name: str) -> ProblemSpec:
    """Finds a loaded problem. The digest keeps the rows of an edited or another file from passing as its."""
    return ProblemSpec(name, {"digest": python_problem(name)[1].digest}, "python")


def _case(spec: ProblemSpec, label: str, parameters: dict[str, object], disguise: tuple[str, ...]) -> Case:
    problem = spec.build()
    stated = ", ".join(f"{key}={value}" for key, value in parameters.items() if key not in SIZES)
    stated = f"{stated} {'+'.join(disguise)}".strip()
    title = catalog_entry(spec.name).label if spec.kind == "builtin" else spec.name
    return Case(
        title=label or f"{title} {stated}".strip(),
        problem=label or f"{spec.name} {stated}".strip(),
        size=(problem.n_upper, problem.n_lower),
        spec=spec,
        optimum_F=problem.optimum.F if problem.optimum else None,
        optimum_f=problem.optimum.f if problem.optimum else None,
        upper_maximizes=problem.upper.maximize,
        lower_maximizes=problem.lower.maximize,
        disguise=disguise,
    )
