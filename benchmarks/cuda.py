"""The seconds that batches and whole studies take on the CPU and on CUDA, and their calls."""

import argparse
import copy
import itertools
import time
from functools import partial

import torch

import riskbo as rb
from benchmarks.common import machine, publish, side_by_side, table
from benchmarks.emulation import emulated_device
from benchmarks.synthetic import filled_study, fitted_model, simulate, unit_bounds
from riskbo.acquisition import RiskTS, RiskUCB, optimize_batch

# Trials, scenarios, the scenarios' dimensions, and the batch.
SIZES = {"small": (100, 30, 1, 8), "large": (500, 1000, 3, 64), "wide": (200, 100, 2, 1024)}
# The results that a study starts from, its scenarios, and their dimensions.
STUDIES = {"small": (100, 30, 1), "large": (500, 3000, 3)}
BUDGET, BATCH = 16, 8
COUNTED = (200, 100, 2), (64, 256)
ACQUISITIONS = {"RiskUCB": RiskUCB, "RiskTS": partial(RiskTS, seed=0)}


def design_batch(kind, model, environment, q):
    acquisition = kind(model, environment, rb.CVaR(tail=0.1))
    return optimize_batch(acquisition, unit_bounds(), q, seed=0)[0].cpu()  # waits for the device


def whole_study(size, device="cpu", dtype=torch.float64):
    """All that a user waits for: the fits, the searches and the answer."""
    study = filled_study(*size, device=device, dtype=dtype)
    study.optimize(simulate, BUDGET, batch_size=BATCH, progress=False)
    return study.recommend()


def counts():
    (model, environment), rows = fitted_model(*COUNTED[0]), []
    for (name, kind), q in itertools.product(ACQUISITIONS.items(), COUNTED[1]):
        acquisition = kind(model, environment, rb.CVaR(tail=0.1))
        with emulated_device() as found:
            optimize_batch(acquisition, unit_bounds(), q, seed=0)
        rows.append((f"`{name}`", q, f"{found['calls']:,}", found["waits"], found["uploads"]))
    return table(["Acquisition", "Batch", "Tensor calls", "Waits", "Uploads"], rows)


def study_counts():
    whole_study((20, 10, 1))  # imports are no part of any figure
    rows = []
    for size in STUDIES.values():
        [seconds] = side_by_side(partial(whole_study, size), rounds=1)
        with emulated_device() as found:
            whole_study(size)
        numbers = *size[:2], found["calls"], found["waits"], round(1e6 * seconds / found["calls"])
        rows.append((*(f"{number:,}" for number in numbers), f"{seconds:.1f}"))
    header = ["Results", "Scenarios", "Tensor calls", "Waits", "CPU µs for a call", "CPU seconds"]
    return f"{table(header, rows)}\n\nMachine: {machine()}."


def timed(jobs):
    seconds = side_by_side(*jobs, rounds=3, clock=time.perf_counter)
    return [f"{taken:.2f} s ({seconds[0] / taken:.1f}×)" for taken in seconds]


def times(sizes):
    places = [("cpu", torch.float64)]
    if torch.cuda.is_available():
        places += [("cuda", torch.float64), ("cuda", torch.float32)]
    else:
        print("There is no CUDA device here; timing the CPU alone.")

    rows = []
    for *size, q in map(SIZES.get, sizes):
        model, environment = fitted_model(*size)
        models = [copy.deepcopy(model).to(device, dtype) for device, dtype in places]
        for name, kind in ACQUISITIONS.items():
            for moved in models[1:]:
                design_batch(kind, moved, environment, 1)  # CUDA loads its kernels on first use
            jobs = [partial(design_batch, kind, moved, environment, q) for moved in models]
            rows.append((f"`{name}`", *size[:2], q, *timed(jobs)))
    for place in places:
        whole_study((20, 10, 1), *place)
    for size in (STUDIES[name] for name in sizes if name in STUDIES):
        jobs = [partial(whole_study, size, *place) for place in places]
        rows.append(("A whole `Study`", *size[:2], BATCH, *timed(jobs)))
    header = ["Job", "Trials", "Scenarios", "Batch", *(f"{d}, {t}" for d, t in places)]
    card = f", {torch.cuda.get_device_name()}" if torch.cuda.is_available() else ""
    return f"{table(header, rows)}\n\nMachine: {machine()}{card}."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--count", action="store_true", help="count calls, which needs no GPU")
    parser.add_argument("--publish", action="store_true", help="write docs/evidence/speed.md")
    options = parser.parse_args()
    if options.publish and not (options.count or torch.cuda.is_available()):
        parser.error("There is no CUDA device here, so there is no comparison to publish.")
    torch.set_num_threads(1)
    parts = {"cuda": partial(times, options.sizes)}
    if options.count:
        parts = {"calls": counts, "study-calls": study_counts}
    for name, measure in parts.items():
        print(text := measure(), end="\n\n", flush=True)
        if options.publish:
            publish("speed.md", name, text)


if __name__ == "__main__":
    main()
