"""Run many seeds, and read medians, tests and the papers' figures."""

from pages.views.compare.choosing import pick_experiment
from pages.views.compare.control import Watched, experiment_buttons, keep_following, start
from pages.widgets import pickers
from pages.widgets.frame import open_page
from pages.widgets.text import errors_shown

open_page("Compare", "One run proves little. Repeat a paper's experiment, or your own, over many seeds.")

row = pickers.control_row()
with errors_shown(stop=True):
    experiment = pick_experiment(row)
watched = Watched(experiment)
with row:
    wanted = experiment_buttons(watched)
if wanted:
    start(watched)

keep_following(watched)
