"""The public names and signatures. A line of public_api.txt may gain options, and nothing else."""

import dataclasses
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

MODULES = ["", ".acquisition", ".bandits", ".models", ".optuna", ".plots", ".problems"]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    shown = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]
    return str(inspect.Signature(shown))


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("riskbo")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith("_") or name == "__call__")


def public_api():
    for module in (importlib.import_module(f"riskbo{suffix}") for suffix in MODULES):
        for name in sorted(module.__all__):
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path + signature(item)
            for member in members(item) if inspect.isclass(item) else ():
                value = getattr(item, member, None)
                is_method = inspect.isfunction(value) or inspect.ismethod(value)
                yield f"{path}.{member}{signature(value) if is_method else ''}"


def test_names_and_signatures_are_the_pinned_ones():
    pinned = (Path(__file__).parent / "public_api.txt").read_text("utf-8")
    assert list(public_api()) == pinned.splitlines()


def test_heavy_packages_load_only_when_used():
    script = """
import sys
import riskbo
assert not {"torch", "pandas"} & set(sys.modules)
import riskbo.bandits, riskbo.plots, riskbo.problems
riskbo.Study({"x": riskbo.Real(0, 1)}, riskbo.Environment([0.0]), direction="maximize").to_frame()
print(*{"botorch", "gpytorch", "matplotlib", "optuna", "pvlib"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, ""), done.stderr
