"""`as_published`, the settings behind it, and what a run says of its form."""

from functools import cache

import pytest

import bilevel_core as bl
from bilevel_core.algorithms.go.settings import GroupLimits, inner_settings
from bilevel_core.algorithms.registry import BUILT_IN, get_algorithm
from bilevel_core.grouping.links import Group
from bilevel_core.settings import build_settings, options_of
from bilevel_core.solving.contract import Contract, outcome

PUBLISHED = [name for name in BUILT_IN if name not in ("auto", "exact")]
ON = {"as_published": True}


class PublishedContract(Contract):
    def run(self, problem, supervisor=None, **given):
        return super().run(problem, supervisor, options=ON, **given)


@cache
def solved(algorithm, problem, upper, **options):
    budget = bl.Budget(upper=upper)
    return bl.solve(bl.get_problem(problem), algorithm, seed=1, budget=budget, options=options, check=False)


@pytest.mark.parametrize("name", [*PUBLISHED, "go-bl-cma-es", "go-bide"])
def test_the_published_form_keeps_the_contract_and_says_what_it_is(name):
    contract = PublishedContract(
        get_algorithm(name), bl.Budget(upper=20 if name == "bobp" else 150, lower=12_000)
    )
    contract.counts_every_evaluation()
    contract.stays_in_the_box()
    contract.reports_true_values()
    assert any(text.startswith("Published form: none") for text in contract.reference[1].findings)


def test_a_setting_that_is_given_wins_over_the_switch():
    settings = build_settings(
        get_algorithm("go-bleaq2").settings, ON | {"audit": True, "upper_population": 8}
    )
    assert (settings.audit, settings.upper_population) == (True, 8)
    assert (settings.local_search_steps, settings.interaction_test) == (1, "printed")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Our form, which differs from the published one (as_published) in keep_elite, refine_elite"),
        (ON | {"refine_elite": True}, "Published form, except in refine_elite."),
    ],
)
def test_a_run_names_the_additions_that_are_on(options, words):
    assert any(text.startswith(words) for text in solved("drc-cma-es", "smd1", 20, **options).findings)


def test_published_go_sizes_the_populations_and_imposes_its_own_stop_rules():
    def inner(name):
        given = build_settings(get_algorithm(f"go-{name}").settings, ON)
        limits = GroupLimits(5000, 10**6, 500, 227, 23)
        return inner_settings(get_algorithm(name).settings, given, Group((0, 1), (0,)), limits)

    assert (inner("bleaq").upper_population, inner("bleaq").lower_population) == (20, 10)
    assert not inner("bleaq").audit
    assert inner("bide").stop_early
    assert (inner("bl-cma-es").relative_stops, inner("bl-cma-es").upper_window) == (False, 227)


# Each addition, with a problem and a budget within which it acts.
ADDITIONS = {
    ("drc-cma-es", "smd2", 300): "keep_elite refine_elite",
    ("drc-cma-es", "gold-mining", 300): "relative_stops",
    ("bleaq2", "smd13", 120): "upper_population lower_population omega_xi omega_eta audit local_search_steps "
    "second_start second_opinion polish_replies solve_new_best lower_offspring",
    ("bleaq2", "tp1", 80): "feasible_start",
    ("go-bl-cma-es", "smd6", 1200): "interaction_test polish_groups screen_starts normalise_groups "
    "require_equal_f restore_replies",
    ("tcea", "pmm1", 150): "partial_share partial_mutation rival_guesses prediction_steps confirm_best",
    ("bobp", "tp6", 12): "restarts model_margin",
    ("bobp", "smd1", 30): "kernel",
    ("bobp", "tp6", 60): "second_look",
    ("bide", "smd1", 31): "stop_early",
    ("blma", "tp1", 110): "confirm_best",
    ("qbca2", "mersha-dempe", 10): "least_population end_collapsed",
}


@pytest.mark.parametrize(
    ("run", "name"), [(run, name) for run, names in ADDITIONS.items() for name in names.split()]
)
def test_an_addition_can_be_switched_on_alone(run, name):
    ours = {option.name: option.default for option in options_of(get_algorithm(run[0]).settings)}
    assert outcome(solved(*run, **ON, **{name: ours[name]})) != outcome(solved(*run, **ON))


@pytest.mark.parametrize(
    ("run", "change"),
    [
        (("bleaq2", "smd13", 120), {"cold_followers": True}),
        (("bobp", "tp6", 60), {"stop_window": 3, "variance_ratio": 1e-2}),
        (("bobp", "tp7", 8), {"follower_tolerance": 1e-2}),
        (("go-bl-cma-es", "smd6", 1200), {"least_spread": 1e-1}),
    ],
)
def test_a_detail_that_the_paper_leaves_open_can_be_set(run, change):
    assert outcome(solved(*run, **ON, **change)) != outcome(solved(*run, **ON))


def test_published_bleaq2_reaches_an_optimum_at_the_edge_of_where_the_follower_has_a_reply():
    # The exact models leave Ψ always chosen, so only offspring of a solved member can get there.
    options, budget = ON | {"negligible_error": 1e-12}, bl.Budget(upper=600)
    result = bl.solve(
        bl.get_problem("tp6"), "bleaq2", seed=1, budget=budget, target=1e-3, options=options, check=False
    )
    assert result.stop_reason == "target-reached"


def test_published_drc_solves_a_conflict_where_a_kept_elite_is_a_wrong_reply():
    def error(**options):
        problem = bl.get_problem("smd2")
        return abs(bl.solve(problem, "drc-cma-es", seed=1, target=1e-6, options=ON | options, check=False).F)

    assert error() < 1e-6 < 1e-2 < error(keep_elite=True)


@pytest.mark.parametrize("any_best", [True, False])
def test_an_answer_that_the_optimum_chose_says_so(any_best):
    options = ON | {"keep_elite": True, "target_any_best": any_best}
    result = bl.solve(bl.get_problem("smd2"), "drc-cma-es", seed=1, target=1e-3, options=options, check=False)
    assert (result.stop_reason == "target-reached") == any_best
    assert any("used the known optimum" in text for text in result.findings) == any_best
