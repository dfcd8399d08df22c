"""The HOO-MB paper's Tables 1 to 3, each beside the paper's numbers."""

from statistics import fmean

from benchmarks.common import table
from benchmarks.trees.runs import over_seeds, plus_minus

PAPER_GAIN_ERROR = {1000: 0.594, 2000: 0.581, 4000: 0.222, 8000: 0.161, 16000: 0.052, 32000: 0.022}
# b: nodes, seconds, probability
PAPER_BY_BATCH = {
    10: (75996, 2568, 0.9745),
    100: (7596, 506, 0.9756),
    400: (1900, 512, 0.9741),
    1600: (468, 573, 0.9667),
    6400: (116, 678, 0.8942),
}
# rho: depth, probability
PAPER_BY_RHO = {
    0.95: (11.6, 0.9644),
    0.9: (14.3, 0.9647),
    0.8: (25.3, 0.9740),
    0.6: (25.4, 0.9756),
    0.4: (25.6, 0.9754),
    0.16: (24.2, 0.9728),
    0.01: (24.3, 0.9722),
}


def _platoon(field: str, **options: float) -> list[float]:
    if options in ({"repeats": 100}, {"rho": 0.6}):  # the defaults, which `models` also runs
        options = {}
    return over_seeds(field, 3 if options else 10, "sl_platoon", "hoo", 800_000, **options)


def batch_size() -> str:
    rows = []
    for b, (nodes, seconds, probability) in PAPER_BY_BATCH.items():
        cells, cpu, true = (_platoon(field, repeats=b) for field in ("cells", "seconds", "true"))
        ours = [f"{fmean(cells):,.0f}", f"{fmean(cpu):.1f}", plus_minus(true)]
        rows.append([b, *ours, f"{nodes:,}", seconds, f"{probability:.4f}"])
    header = ["Cells", "Seconds", "Probability"]
    return table(["b", *header, *(f"Paper: {name.lower()}" for name in header)], rows)


def smoothness() -> str:
    rows = []
    for rho, (depth, probability) in PAPER_BY_RHO.items():
        ours = [f"{fmean(_platoon('depth', rho=rho)):.1f}", plus_minus(_platoon("true", rho=rho))]
        rows.append([rho, *ours, depth, f"{probability:.4f}"])
    return table(["ρ", "Depth", "Probability", "Paper: depth", "Paper: probability"], rows)


def lqr() -> str:
    methods = {
        "HOO-MB, b = 10, ρ = 0.8": ("hoo", {"repeats": 10, "noise_sd": 0.01, "rho": 0.8}),
        "HOO-MB, b = 1, ρ = 0.6": ("hoo", {"repeats": 1, "noise_sd": 0.01}),
        "auto": ("auto", {}),
    }
    rows = []
    for budget, paper in PAPER_GAIN_ERROR.items():
        rows.append([f"{budget:,}", paper])
        for strategy, options in methods.values():
            error, regret = (
                fmean(over_seeds(field, 2, "lqr", strategy, budget, **options))
                for field in ("distance", "regret")
            )
            rows[-1].append(f"{error:.3f} ({regret:.5f})")
    return table(["Budget", "Paper", *methods], rows)
