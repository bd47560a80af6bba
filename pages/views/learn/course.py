"""The chapters in order, by their names in a link."""

from collections.abc import Callable
from typing import NamedTuple

from pages.views.learn import concepts, game, papers
from pages.views.learn.lesson import Lesson


class Chapter(NamedTuple):
    tab: str
    title: str
    lesson: Callable[[], Lesson]


GAME = "bobp"
CHAPTERS = {
    "problem": Chapter("Problem", "One problem inside another", concepts.the_problem),
    "replies": Chapter("Replies", "What the leader can bring about", concepts.reaction_set),
    "one-mind": Chapter("One mind", "One decision maker, or two", concepts.one_decision_maker),
    "ties": Chapter("Ties", "Ties: the optimist and the pessimist", concepts.ties),
    "value": Chapter("Value", "The value function", concepts.value_function),
    "kkt": Chapter("KKT", "Can KKT stand in for the follower?", concepts.kkt),
    "integers": Chapter("Integers", "Can whole numbers be relaxed?", concepts.whole_numbers),
    "haste": Chapter("Haste", "A badly solved follower", concepts.hasty_follower),
    "drc": Chapter("DRC", "DRC: let the follower searches race", papers.drc),
    "go": Chapter("GO", "GO: take the problem apart", papers.go),
    "bleaq": Chapter("BLEAQ-II", "BLEAQ-II: predict the follower", papers.bleaq),
    "tcea": Chapter("TCEA", "TCEA: solve only what is promising", papers.tcea),
    GAME: Chapter("BOBP", "BOBP: you play the leader", game.bobp),
}
