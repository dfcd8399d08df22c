"""Which designs exist, and how to find the best of them."""

from riskbo._search.box import Box, SparseBox
from riskbo._search.domain import Branched, Domain, Restricted, Wall, Wrapping
from riskbo._search.listed import Listed
from riskbo._search.polytope import NoFeasibleDesign
from riskbo._search.search import INFEASIBLE, Effort, Goal, Search, is_feasible, ranked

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
