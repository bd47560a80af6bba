"""See the Ψ and φ models of BLEAQ-II and the clusters of TCEA."""

from pages.views.mappings.clusters import show_clusters
from pages.views.mappings.contest import show_contest
from pages.views.mappings.models import show_mappings
from pages.widgets import fields, memory
from pages.widgets.frame import open_page
from pages.widgets.proof import offer_proof

VIEWS = {
    "bleaq": ("BLEAQ-II: Ψ and φ", show_mappings),
    "contest": ("Ψ against φ", show_contest),
    "tcea": ("TCEA: clusters", show_clusters),
}

open_page("Mappings", "Solving the follower is the costly part. These algorithms predict its reply instead.")

if memory.recall("algorithm") == "tcea":  # a link to a TCEA run
    memory.overwrite({"view": "tcea", "algorithm": None})
view = fields.tabs("View", "view", {name: title for name, (title, _) in VIEWS.items()})
VIEWS[view][1]()
offer_proof()
