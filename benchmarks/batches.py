"""Large Thompson batches: `optimize_batch` against sequential `optimize_acqf`, on one thread."""

import argparse
import time
import warnings

import torch
from botorch.optim import optimize_acqf

import riskbo as rb
from benchmarks.common import in_fresh_process, machine, peak_gigabytes, publish, table
from benchmarks.synthetic import fitted_model, unit_bounds
from riskbo.acquisition import RiskTS, optimize_batch


def thompson():
    return RiskTS(*fitted_model(200, 100, 2), rb.CVaR(tail=0.1), seed=0)


def through_riskbo(acquisition, q):
    return optimize_batch(acquisition, unit_bounds(), q, seed=0)[0]


def through_botorch(acquisition, q):
    torch.manual_seed(0)
    with warnings.catch_warnings(action="ignore"):
        # A retry after each of SciPy's complaints about a kink would only slow the baseline.
        X, _ = optimize_acqf(
            acquisition,
            unit_bounds(),
            q,
            num_restarts=8,
            raw_samples=256,
            sequential=True,
            retry_on_optimization_warning=False,
        )
    acquisition.select_scenarios(X)
    return X


def timed(search, q):
    """The seconds that a batch takes, and each design's value on its own path."""
    acquisition = thompson()
    start = time.process_time()
    X = search(acquisition, q)
    seconds, values = time.process_time() - start, []
    for place in range(q):
        acquisition.set_X_pending(X[:place])
        values.append(acquisition(X[place : place + 1]))
    return seconds, torch.cat(values).detach()


def memory_of_256():
    through_riskbo(thompson(), 256)
    return peak_gigabytes()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=64)
    parser.add_argument("--publish", action="store_true", help="write docs/speed.md")
    options = parser.parse_args()
    torch.set_num_threads(1)
    (fast, ours), (slow, theirs) = (
        timed(s, options.size) for s in (through_riskbo, through_botorch)
    )
    rows = [
        (name, f"{seconds:.1f}", f"{own.mean():.4f}", int((own > other + 0.01).sum()))
        for name, seconds, own, other in [
            ("`optimize_batch`", fast, ours, theirs),
            ("`optimize_acqf`, sequential", slow, theirs, ours),
        ]
    ]
    header = [
        f"Batch of {options.size}",
        "CPU seconds",
        "Mean path value",
        "Paths won by over 0.01",
    ]
    text = f"{table(header, rows)}\n\n`optimize_batch` is {slow / fast:.1f}× faster."
    print(text, flush=True)
    text += (
        f" A process that designs a batch of 256 peaks at {in_fresh_process(memory_of_256):.2f} GB."
        f" Machine: {machine()}."
    )
    print(text)
    if options.publish:
        publish("speed.md", "batches", text)


if __name__ == "__main__":
    main()
