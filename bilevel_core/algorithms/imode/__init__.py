"""SA-BL-IMODE: adaptive differential evolution at both levels, with trials screened by a decision tree."""

from bilevel_core.algorithms.base import Algorithm, Feature
from bilevel_core.algorithms.imode.search import sa_bl_imode
from bilevel_core.algorithms.imode.settings import ImodeSettings
from bilevel_core.search.de import de_search

ALGORITHM = Algorithm(
    name="sa-bl-imode",
    label="SA-BL-IMODE",
    summary="Differential evolution at both levels, screened by a decision tree. It is drawn to the origin.",
    source="Lin et al. (2023), as in the released code",
    settings=ImodeSettings,
    search=sa_bl_imode,
    single_level=de_search,
    takes=(Feature.EQUALITIES, Feature.FOLLOWER_SOLVER),
)
