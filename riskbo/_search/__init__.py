"""Which designs exist, how to find the best of them, and how a batch grows."""

from riskbo._search.batch import BatchBuilder
from riskbo._search.box import Box
from riskbo._search.branched import Branched
from riskbo._search.domain import Domain, Wall
from riskbo._search.listed import Listed
from riskbo._search.polytope import NoFeasibleDesign
from riskbo._search.restricted import Restricted
from riskbo._search.rounds import MOST_IN_TURN, add_best, add_each, round_size
from riskbo._search.search import INFEASIBLE, Effort, Goal, Search, is_feasible, ranked
from riskbo._search.wrapping import Wrapping

__all__ = [
    "INFEASIBLE",
    "MOST_IN_TURN",
    "BatchBuilder",
    "Box",
    "Branched",
    "Domain",
    "Effort",
    "Goal",
    "Listed",
    "NoFeasibleDesign",
    "Restricted",
    "Search",
    "Wall",
    "Wrapping",
    "add_best",
    "add_each",
    "is_feasible",
    "ranked",
    "round_size",
]
