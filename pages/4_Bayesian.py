"""See BOBP's posterior mean, deviation and acquisition, step by step."""

from bilevel_core.runs.spec import RunSpec
from pages.widgets import pickers
from pages.widgets.bayesian import show_belief
from pages.widgets.frame import open_page
from pages.widgets.running import keep_drawing, run_buttons

open_page(
    "Bayesian", "BOBP models what each choice is worth to the leader, and samples where it may be best."
)

with pickers.control_row():
    problem = pickers.pick_problem("mersha-dempe")
    seed = pickers.pick_seed()
    with pickers.settings_popover():
        budget, target = pickers.pick_budget(), pickers.pick_target()
        pickers.pick_pace()
        options = pickers.pick_options("bobp")
    runs = run_buttons([RunSpec(problem, "bobp", seed, options, budget, target)], autostart=True)

if runs:
    keep_drawing(runs, lambda: show_belief(runs[0]))
