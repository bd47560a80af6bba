"""Each chapter's answer is what its words were written for, and its numbers are those worked out by hand."""

import re
from functools import cache

import numpy as np
import pytest
from playwright.sync_api import expect

import bilevel_core as bl
from bilevel_core.events.bayesian import BayesianSamples
from bilevel_core.landscape import solve_follower
from bilevel_core.problems.files import problem_from_document
from bilevel_core.problems.files.gallery import example
from pages.views.learn import concepts, game
from pages.views.learn.course import CHAPTERS, GAME
from pages.views.learn.lesson import landscape
from pages.widgets.tour import STEPS
from tests.support.links import follow

CLAIMS = {
    "problem": ("5.5", "makes 2.75, and the revenue is 15.125", "At 10 it makes only 0.5, which brings 5."),
    "replies": ("Separate pieces", "from 0 to 2 and from 6 to 8", "optimum at $x$ = 6."),
    "one-mind": ("Worse than at another x", "$y$ = 2.5, and $F$ is −7.", "$x$ = 4,", "$F$ = −12."),
    "ties": ("More", "orders 4,", r"F \le 8$", "hopes for 2, and risks 10."),
    "value": ("It has a kink", "a toll of 4,", "from 1 to 0."),
    "kkt": ("A local maximum", "$y$ = 1.89", "optimum is 2.52, at $x$ = 0."),
    "integers": ("Better", "At $x$ = 2 it would like $y$ = 1.1, but must go up to 2", "gets −22."),
    "haste": ("Well above it",),
    "drc": ("About 40%",),
    "go": ("4", "Only 2 of them"),
    "bleaq": ("The value", "its fit misses by 0."),
    "tcea": ("At high taxes", r"$\rho$ = −1,"),
}


@cache
def answered(key):
    lesson = CHAPTERS[key].lesson()
    return lesson, lesson.answer()


def numbers(key, pattern):
    found = re.search(pattern.replace("#", r"([\d,.]*\d)"), answered(key)[1].text)
    return [float(text.replace(",", "")) for text in found.groups()]


@pytest.mark.parametrize("key", [key for key in CHAPTERS if key != GAME])
def test_a_chapter_claims_what_is_computed(key):
    (lesson, answer), (option, *phrases) = answered(key), CLAIMS[key]
    assert answer.option == option
    assert option in lesson.options
    assert [phrase for phrase in phrases if phrase not in answer.text] == []
    for picture in (lesson.picture, answer.picture):
        if picture.slider:
            assert len({picture.figure(step).to_json() for step in (0, 1, -1)}) == 3


@pytest.mark.parametrize(
    "document",
    [
        *map(example, ("tax", "disconnected", "linear-trap", "ties", "integers", "integers-relaxed")),
        *(concepts.PESSIMIST, concepts.TOLL, concepts.VALLEYS),
    ],
    ids=lambda document: document["name"],
)
def test_what_a_picture_calls_the_optimum_is_proved(document):
    plane = landscape(document)
    proof = bl.solve(plane.problem, "exact", seed=1)
    assert proof.optimality == "proved"
    assert (plane.best.x, plane.best.y, plane.best.F) == pytest.approx(
        (*proof.x, *proof.y, proof.F), abs=1e-3
    )


def test_the_formulas_in_the_words_are_the_problems():
    x, y = np.array([1.3]), np.array([0.4])
    values = {key: answered(key)[0].problem for key in ("problem", "one-mind", "ties", "integers")}
    F = {key: problem.upper.objective(x, y) for key, problem in values.items()}
    assert pytest.approx({"problem": 0.52, "one-mind": -0.3, "ties": 0.7**2 + 4.6**2, "integers": -5.3}) == F
    assert values["problem"].lower.objective(x, y) == pytest.approx((11 - 1.3 - 0.4) * 0.4)
    assert values["ties"].lower.objective(x, x + 1) == 0 < values["ties"].lower.objective(x, x + 1.01)

    f = problem_from_document(concepts.VALLEYS).lower.objective
    stated = problem_from_document(concepts.STATIONARY).lower.equalities(x, y)
    assert stated == pytest.approx([(f(x, y + 1e-6) - f(x, y - 1e-6)) / 2e-6])


def test_the_hint_on_whole_numbers_holds():
    document = {name: part for name, part in example("integers").items() if name != "optimum"}
    document["lower"]["subject_to"][-1] = document["lower"]["subject_to"][-1].replace("15", "12")
    plane = landscape(document)
    assert pytest.approx(plane.relaxation.best.F) == plane.best.F


def test_a_hasty_follower_errs_both_ways_and_a_patient_one_does_not_flatter():
    reported, too_high, true = numbers("haste", r"reports #.*: #% of.*really bring #")
    assert true < 15.125 < reported
    assert 35 < too_high < 65
    *_, patient = answered("haste")[1].picture.figure(-1).data
    assert patient.y[0] == pytest.approx(15.125, abs=0.02)


def test_the_papers_save_what_the_words_say():
    raced, plain, raced_leader, plain_leader = numbers("drc", r"with # follower.*against #.*: # against #")
    assert raced < plain
    assert raced_leader > plain_leader
    apart, whole = numbers("go", r"with # follower.*needs #")
    assert apart < whole / 2
    assert numbers("tcea", r"skipped #")[0] > 0


@pytest.mark.parametrize("round_", [1, 2, game.ROUNDS])
def test_bobp_has_as_many_tries_as_the_player_and_the_same_payoffs(round_):
    result, trace = game.bobp_run(round_)
    samples = trace.latest(BayesianSamples).event
    assert len(samples.x) == game.TRIES == result.upper_evaluations - 1
    assert pytest.approx(-samples.F, abs=1e-3) == solve_follower(game.bobp(round_).problem, samples.x).F
    assert game.bobp(round_, samples.x[:, 0].tolist()).answer().option == "A draw"
    assert game.bobp(round_, [samples.x[samples.F.argmax(), 0]]).answer().option == "BOBP's"


def test_a_player_who_finds_the_peak_can_win():
    peak = round(landscape(game.hidden_problem(4)).best.x, 2)
    assert game.bobp(4, [peak]).answer().option == "Mine"


def test_the_old_tours_notes_lead_to_chapters():
    assert {chapter for *_, chapter in STEPS.values()} <= CHAPTERS.keys()


def test_a_reader_goes_through_the_course(dashboard):
    page = dashboard.page
    dashboard.open("Tour")
    for at, key in enumerate(CLAIMS):
        dashboard.chart(f"{key}-question")
        expect(page.locator(".st-key-revealed")).to_have_count(0)
        guess = CLAIMS[key][0] if at else "8"
        page.locator(".st-key-options").get_by_role("button", name=guess, exact=True).click()
        dashboard.see("As you predicted" if at else "You said: 8")
        dashboard.chart(f"{key}-answer")
        expect(page.locator(".katex-error")).to_have_count(0)
        if not at:
            page.get_by_role("slider", name="Tax").press("End")
            dashboard.see("Tax 10")
        dashboard.press("Next")

    dashboard.chart("bobp-question").click(position={"x": 200, "y": 100})
    dashboard.see("Try 2 of 10")
    expect(page).to_have_url(re.compile(r"chapter=bobp&tries=[23]"))
    dashboard.open("Tour", chapter="bobp", tries="0,2,3,4,6,7,8,9,10")
    dashboard.press("Try")
    dashboard.press("Mine")
    dashboard.see("BOBP reached")
    dashboard.chart("bobp-answer")
    page.get_by_role("link", name="Give BOBP more tries").click()
    expect(page).to_have_url(re.compile("/Bayesian.*problem=packed-.*run="))


def test_the_course_can_be_presented(dashboard):
    page = dashboard.page
    dashboard.open("Tour", present=1)
    for key, chart, words in (
        ("", "problem-question", "A leader picks"),
        ("n", "problem-answer", "The leader never picks"),
        ("n", "replies-question", "What shape"),
        ("b", "problem-question", "A leader picks"),
    ):
        if key:
            page.keyboard.press(key)
        expect(page.locator(f'.slide [data-chart="{chart}"] .main-svg').first).to_be_visible()
        dashboard.see(words)
    dashboard.press("5.5")
    dashboard.see("As you predicted")


@pytest.mark.parametrize(
    ("query", "fault"),
    [
        ("chapter=bobp&tries=1,nan&guess=1", "A game has a round from 1 to 20"),
        ("chapter=bobp&round=21", "A game has a round from 1 to 20"),
        ("chapter=value&guess=9", "guess must be from 1 to 3"),
        ("chapter=kkk", "Unknown chapter"),
    ],
)
def test_a_bad_link_is_explained(query, fault):
    (told,) = follow(f"Tour?{query}")["faults"]
    assert fault in told
