"""200 options that follow their descriptors, against the same options as a plain `Choice`."""

import argparse
import json

import numpy as np

import riskbo as rb
from benchmarks.common import CACHE, publish, table

OPTIONS, DESCRIPTORS = 200, 4
CHECKPOINTS = 20, 40, 120
LOTS = np.linspace(-1, 1, 8)
RISK = rb.CVaR(tail=0.25)
KINDS = {
    "telling": "Descriptors that the yield follows",
    "plain": "Plain `Choice`",
    "idle": "Descriptors that say nothing",
}


def ligands(seed):
    """Each option's descriptors, and its yield in each lot. One descriptor does not matter."""
    generator = np.random.default_rng(seed)
    descriptors = generator.random((OPTIONS, DESCRIPTORS))
    ideal = generator.uniform(0.2, 0.8, 3) + np.outer(LOTS, generator.normal(0, 0.1, 3))
    gaps = ((descriptors[:, None, :3] - ideal) ** 2).sum(-1)
    quirks = generator.normal(0, 1.5, (OPTIONS, 1))  # what no descriptor explains
    return descriptors, 90 * np.exp(-2 * gaps) + 3 * LOTS + quirks


def regrets(kind, seed):
    descriptors, yields = ligands(seed)
    if kind == "idle":
        descriptors = np.random.default_rng([seed, 1]).random(descriptors.shape)
    names = [f"L{option}" for option in range(OPTIONS)]
    columns = {"name": names} | {f"d{axis}": column for axis, column in enumerate(descriptors.T)}
    choice = rb.Choice(names) if kind == "plain" else rb.Choice.from_table(columns, label="name")
    lots = rb.Environment.from_table({"lot": range(len(LOTS)), "water": LOTS}, features=["water"])
    study = rb.Study({"ligand": choice}, lots, risk=RISK, direction="maximize", seed=seed)
    noise, risks, found = np.random.default_rng([seed, 2]), RISK(yields).numpy(), []

    def simulate(design, scenario):
        return yields[names.index(design["ligand"]), scenario["lot"]] + noise.normal(0, 1)

    for trials in CHECKPOINTS[:-1] if kind == "telling" else CHECKPOINTS:
        study.optimize(simulate, trials, progress=False)
        found.append(float(risks.max() - risks[names.index(study.recommend().design["ligand"])]))
    return found


def kept(kind, seed):
    path = CACHE / "descriptors" / f"{kind}-{seed}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(regrets(kind, seed)))
    return json.loads(path.read_text())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--publish", action="store_true")
    options, rows = parser.parse_args(), []
    for kind, label in KINDS.items():
        runs = np.array([kept(kind, seed) for seed in range(options.seeds)])
        errors = runs.std(0, ddof=1) / len(runs) ** 0.5
        cells = [
            f"{mean:.2f} ± {error:.2f}" for mean, error in zip(runs.mean(0), errors, strict=True)
        ]
        rows.append([label, *cells, *[""] * (len(CHECKPOINTS) - len(cells))])
    text = table(["Options", *(f"{trials} trials" for trials in CHECKPOINTS)], rows)
    text += f"\n\nMean regret ± its standard error, in points of yield, over {options.seeds} seeds."
    print(text)
    if options.publish:
        publish("model.md", "descriptors", text)


if __name__ == "__main__":
    main()
