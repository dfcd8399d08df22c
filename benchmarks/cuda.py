"""The seconds that batches and whole studies take on the CPU and on CUDA, and their calls."""

import time
from functools import partial

import torch

import riskbo as rb
from benchmarks import emulated_device
from benchmarks.common import in_fresh_process, side_by_side
from benchmarks.runner import measured_once
from benchmarks.scaling import small_study
from benchmarks.synthetic import filled_study, fitted_model, simulate, unit_bounds
from riskbo.acquisition import RiskTS, RiskUCB, optimize_batch

# Trials, scenarios, the scenarios' dimensions, and the batch.
SIZES = {"small": (100, 30, 1, 8), "large": (500, 1000, 3, 64), "wide": (200, 100, 2, 1024)}
# The results that a study starts from, its scenarios, and their dimensions.
STUDIES = {"small": (100, 30, 1), "large": (500, 3000, 3)}
BUDGET, BATCH = 16, 8
ACQUISITIONS = {"RiskUCB": RiskUCB, "RiskTS": partial(RiskTS, seed=0)}


def design_batch(kind, model, environment, q):
    acquisition = kind(model, environment, rb.CVaR(tail=0.1))
    return optimize_batch(acquisition, unit_bounds(), q, seed=0)[0].cpu()  # waits for the device


def whole_study(size, device="cpu", dtype=torch.float64):
    """All that a user waits for: the fits, the searches and the answer."""
    study = filled_study(*size, device=device, dtype=dtype)
    study.optimize(simulate, BUDGET, batch_size=BATCH, progress=False)
    return study.recommend()


def batch_job(name, size, q, device, dtype=torch.float64):
    model, environment = fitted_model(*size)
    return partial(design_batch, ACQUISITIONS[name], model.to(device, dtype), environment, q)


def study_job(size, device, dtype=torch.float64):
    return partial(whole_study, size, device, dtype)


def answer_job(device):
    return small_study(constrained=True, device=device).recommend


def counts(make_job):
    emulated_device.install()
    job = make_job(emulated_device.NAME)
    with emulated_device.counted() as found:
        job()
    return {"Tensor calls": found["calls"], "Waits": found["waits"], "Uploads": found["uploads"]}


def seconds(make_job):
    """By the wall clock, with how many times sooner than the CPU in brackets."""
    if not torch.cuda.is_available():
        raise RuntimeError("There is no CUDA device here; cuda.calls needs none.")
    places = [("cpu", torch.float64), ("cuda", torch.float64), ("cuda", torch.float32)]
    jobs = [make_job(*place) for place in places]
    side_by_side(*jobs, rounds=1)  # CUDA loads its kernels on first use
    times = side_by_side(*jobs, rounds=3, clock=time.perf_counter)
    cells = (f"{taken:.2f} s ({times[0] / taken:.1f}×)" for taken in times)
    return {"Card": torch.cuda.get_device_name()} | {
        f"{device}, {dtype}": cell for (device, dtype), cell in zip(places, cells, strict=True)
    }


def batches(sizes):
    return {
        f"`{name}`, {q:,} trials after {size[0]}, {size[1]:,} scenarios": [
            partial(batch_job, name, size, q)
        ]
        for *size, q in sizes
        for name in ACQUISITIONS
    }


def studies(sizes):
    return {
        f"`Study`, {size[0]} results, {size[1]:,} scenarios": [partial(study_job, size)]
        for size in sizes
    }


SMALL = studies([STUDIES["small"]])  # the emulated device takes minutes over the large one
ANSWER = {"`recommend`, 13 results and three constraints": [answer_job]}
SUITES = {
    "calls": measured_once(
        partial(in_fresh_process, counts),
        batches([(200, 100, 2, 64), (200, 100, 2, 256)]) | SMALL | ANSWER,
    ),
    "seconds": measured_once(seconds, batches(SIZES.values()) | studies(STUDIES.values())),
}
