"""Every algorithm of ours keeps the contract, and what it declares is what the manual and its results say."""

import re
from dataclasses import replace
from functools import cache

import pytest

import bilevel_core as bl
from bilevel_core.algorithms.base import TIES_NOT_BROKEN
from bilevel_core.algorithms.registry import BUILT_IN, get_algorithm
from bilevel_core.solving.contract import SHORT, Contract, Spy, outcome
from tests.support.paths import ROOT

NAMES = [name for name in bl.algorithm_names() if name.removeprefix("go-") in BUILT_IN.keys() - {"exact"}]
"""`exact` cannot take the contract's problems, which are functions. Its own tests hold it to the same."""
SHORTER_FOR_MODELS = bl.Budget(upper=45, lower=12_000)


def without_fit(auto):
    """The contract's problems are polynomials, which `auto` would not search."""
    return replace(
        auto, search=lambda box, own, rng: auto.search(box, replace(own, fit_polynomials=False), rng)
    )


@cache
def contract(name, fits=False):
    algorithm = without_fit(get_algorithm(name)) if name == "auto" and not fits else get_algorithm(name)
    return Contract(algorithm, SHORTER_FOR_MODELS if name.endswith("bobp") else SHORT)


@pytest.mark.parametrize(
    "promise",
    [
        pytest.param(promise, id=f"{name}-{promise.__name__}")
        for name, each in [*((name, contract(name)) for name in NAMES), ("fit", contract("auto", fits=True))]
        for promise in each.promises()
    ],
)
def test_the_promise_is_kept(promise):
    assert promise() is None  # It raises BrokenPromise otherwise.


@pytest.mark.parametrize("name", NAMES)
def test_another_seed_gives_another_run(name):
    _, result = contract(name).reference
    assert result.algorithm == name
    assert outcome(contract(name).run(Spy().problem, seed=4)) != outcome(result)


@pytest.mark.parametrize("name", NAMES)
def test_equalities_are_taken_as_released_and_the_result_says_if_ties_are_not(name):
    takes = get_algorithm(name).takes
    assert bl.Feature.EQUALITIES in takes
    _, result = contract(name).reference
    assert (TIES_NOT_BROKEN.text in result.findings) == (bl.Feature.OPTIMISTIC_TIES not in takes)


def test_go_says_so_when_its_search_among_ties_is_switched_off():
    result = contract("go-bl-cma-es").run(Spy().problem, options={"optimistic_groups": False})
    assert TIES_NOT_BROKEN.text in result.findings


def test_the_manuals_table_says_what_each_algorithm_declares():
    manual = (ROOT / "docs" / "algorithms.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\[`.*?) \|.*\| (yes|no) \|[^|]*\|$", manual, re.MULTILINE)
    stated = {name: ties == "yes" for names, ties in rows for name in re.findall("`(.*?)`", names)}
    assert stated == {name: bl.Feature.OPTIMISTIC_TIES in get_algorithm(name).takes for name in BUILT_IN}
