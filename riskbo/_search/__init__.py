"""Which designs exist, and how to find the best of them."""

from riskbo._search.box import Box
from riskbo._search.branched import Branched
from riskbo._search.domain import Domain, Wall
from riskbo._search.listed import Listed
from riskbo._search.polytope import NoFeasibleDesign
from riskbo._search.restricted import Restricted
from riskbo._search.search import INFEASIBLE, Effort, Goal, Search, is_feasible, ranked
from riskbo._search.sparse import SparseBox
from riskbo._search.wrapping import Wrapping

__all__ = [
    "INFEASIBLE",
    "Box",
    "Branched",
    "Domain",
    "Effort",
    "Goal",
    "Listed",
    "NoFeasibleDesign",
    "Restricted",
    "Search",
    "SparseBox",
    "Wall",
    "Wrapping",
    "is_feasible",
    "ranked",
]
