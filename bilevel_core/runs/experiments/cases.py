"""Reads the problems that one entry of an experiment file names."""

from collections.abc import Iterator
from pathlib import Path

from bilevel_core.errors import InputError
from bilevel_core.problems.catalog import SIZES, catalog_entry
from bilevel_core.problems.formula import read_document
from bilevel_core.runs.experiments.plan import Case
from bilevel_core.runs.experiments.sections import Section, size_of
from bilevel_core.runs.spec import ProblemSpec


def with_formula(entry: object, folder: Path) -> object:
    """The entry with its problem file written into it, so that the experiment stands alone."""
    if not isinstance(entry, dict) or "file" not in entry or "formula" in entry:
        return entry
    formula = read_document(folder / Section("problems", entry).text("file"))
    return {key: value for key, value in entry.items() if key != "file"} | {"formula": formula}


def cases_of(group: Section) -> Iterator[Case]:
    names, label = group.texts("names"), group.text("label", "")
    if "file" in group or bool(names) == ("formula" in group):
        raise InputError('Give one of names = ["smd1"] and file = "problem.toml".')
    parameters = group.section("parameters").data
    if "formula" in group:
        if "sizes" in group:
            raise InputError("A problem file has its own size. Leave sizes out.")
        formula = group.section("formula")
        document = dict(formula.data)
        if parameters:
            stated = formula.section("parameters").data
            document["parameters"] = stated | group.section("parameters", list(stated)).data
            document.pop("optimum", None)  # It was stated for other values.
        yield _case(ProblemSpec(formula.text("name", "formula"), document, "formula"), label, parameters)
        return
    if label and len(names) > 1:
        raise InputError("A label names one problem. Give each of these an entry of its own.")
    sizes = group.items("sizes")
    if sizes and not any(isinstance(size, list) for size in sizes):
        sizes = [sizes]
    for size in [dict(zip(SIZES, size_of(size), strict=True)) for size in sizes] or [{}]:
        for name in names:
            yield _case(ProblemSpec(catalog_entry(name).name, parameters | size), label, parameters)


def _case(spec: ProblemSpec, label: str, parameters: dict[str, object]) -> Case:
    problem = spec.build()
    stated = ", ".join(f"{key}={value}" for key, value in parameters.items() if key not in SIZES)
    title = catalog_entry(spec.name).label if spec.kind == "builtin" else spec.name
    return Case(
        title=label or f"{title} {stated}".strip(),
        problem=label or f"{spec.name} {stated}".strip(),
        size=(problem.n_upper, problem.n_lower),
        spec=spec,
        optimum_F=problem.optimum.F if problem.optimum else None,
        upper_maximizes=problem.upper.maximize,
        lower_maximizes=problem.lower.maximize,
    )
