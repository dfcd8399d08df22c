"""Arms on a graph, whose neighbours have close means."""

from riskbo.bandits._arms.graph.graph import Graph, check_graph
from riskbo.bandits._arms.graph.oracle import Oracle
from riskbo.bandits._arms.graph.strategies import EitherRule, NearerRule, SpectralTrackAndStop
from riskbo.bandits._arms.graph.weights import cutting_planes, mirror_ascent

__all__ = [
    "EitherRule",
    "Graph",
    "NearerRule",
    "Oracle",
    "SpectralTrackAndStop",
    "check_graph",
    "cutting_planes",
    "mirror_ascent",
]
