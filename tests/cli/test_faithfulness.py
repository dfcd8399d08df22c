"""What is typed arrives as it was typed, and what is printed is what is stored."""

import itertools
import json
import os
import re
import shlex
import sys
import types
import warnings
from pathlib import Path

import click
import pandas as pd
import pytest

import riskbo as rb
from riskbo._cli import main
from riskbo.study._storage import StudyFile
from tests.cli.test_description import describe
from tests.study.test_command import PYTHON

TOP = 'direction = "minimize"\nstrategy = "random"\nrisk = { measure = "mean" }\n'
LOADS = "[scenarios]\nrows = [{ load = 1 }, { load = 2 }]\n"


def python(code, *arguments):
    return "-- " + shlex.join([*PYTHON, "-c", code, *arguments])


def trials():
    return rb.Study.load("lab.db").to_frame()


@pytest.fixture
def lab(riskbo):
    def make(variables="x = { low = 0, high = 1 }", top=TOP, scenarios=LOADS, rest=""):
        describe(top, f"[variables]\n{variables}\n", scenarios, rest)
        riskbo("new lab.toml")

    return make


def test_ask_prints_small_values_and_narrow_ranges_with_their_digits(riskbo, lab):
    variables = "x = { low = 3e-6, high = 5e-6 }\ny = { low = 1000, high = 1000.0001 }"
    lab(variables, scenarios=LOADS.replace("= 1 ", "= 3.97e-6 ").replace("= 2 ", "= 4.27e-6 "))
    rows = [line.split() for line in riskbo("ask lab.db -n 4").stdout.splitlines()]
    printed, stored = pd.DataFrame(rows[1:], columns=rows[0]).astype(float), trials()
    for name, error in {"x": 1e-10, "y": 1e-8, "load": 0}.items():
        assert (printed[name] - stored[name]).abs().max() <= error


def test_a_console_that_lacks_a_letter_still_gets_its_plan(riskbo, lab):
    lab('"ΔT" = { low = 0, high = 1 }')
    result = riskbo.raw("ask lab.db -n 4 --out plan.csv", charset="cp1252")
    assert (result.exit_code, len(pd.read_csv("plan.csv")["ΔT"])) == (0, 4)
    assert r"\u0394T" in result.stdout


def test_windows_does_not_expand_a_programs_arguments(lab, monkeypatch):
    lab()
    Path("a.dat").touch()
    code = "import sys; print(int(sys.argv[1] == '*.dat'))"
    line = f"riskbo validate lab.db --set x=1 {python(code, '*.dat', '{x}', '{load}')}"
    monkeypatch.setattr(sys, "argv", shlex.split(line))
    monkeypatch.setattr(click.core, "os", types.SimpleNamespace(**vars(os) | {"name": "nt"}))
    main(standalone_mode=False)
    assert trials()["value"].tolist() == [1, 1]


def test_a_failed_programs_log_is_shown_as_it_was_written(riskbo, lab):
    lab()
    log = "Traceback (most recent call last):\n  timeout=30 workers=08 output='C:\\Users\\x'\nno"
    program = python(f"raise SystemExit({log!r})", "{x}", "{load}")
    assert log in riskbo.raw(f"run lab.db --budget 1 {program}").stderr


@pytest.mark.parametrize("cell", ["sheet=2 ask()", "a header_row=08 b"])
def test_a_cell_and_a_path_in_a_message_stay_as_they_are(riskbo, lab, cell):
    lab()
    Path("run sep=1 b.csv").write_text(f"x,load,value\n0.5,1,3\n0.5,2,{cell}\n")
    message = riskbo("add lab.db 'run sep=1 b.csv'", fails=True)
    assert repr(cell) in message
    assert "run sep=1 b.csv" in message


def test_names_may_have_equals_signs(riskbo, lab):
    objective = '[[objective]]\nname = "yield (n=3)"\ndirection = "maximize"'
    loads = LOADS.replace("load", '"F (t=0)"')
    lab('"w (T=20)" = { options = ["a=1", "b"] }', TOP.partition("\n")[2], loads, objective)
    riskbo("ask lab.db --fix 'w (T=20)=a=1' --scenario 'F (t=0)=2'")
    assert trials().loc[0, ["w (T=20)", "F (t=0)"]].tolist() == ["a=1", 2]
    Path("log.csv").write_text("trial,y (n=3),c=1\n0,80,2\n")
    riskbo("add lab.db log.csv --rename 'y (n=3)=yield (n=3)' --rename c=1=")
    assert trials()["yield (n=3)"].tolist() == [80]
    failing = python("raise SystemExit(1)", "{w (T=20)}", "{F (t=0)}")
    for given in ("7", "'yield (n=3)=7'"):
        line = f"validate lab.db --set 'w (T=20)=b' --failure-value {given} {failing}"
        assert "is 7." in riskbo(line).stdout


@pytest.mark.parametrize(
    "parts",
    [
        {"variables": "[variables]\nopt.lr = { low = 0, high = 1 }\n"},
        {"variables": "[variables.opt.lr]\nlow = 0\nhigh = 1\n"},
        {"scenarios": "[scenarios]\nrows = [{ opt.lr = 1 }, { opt.lr = 2 }]\n"},
        {"scenarios": '[scenarios]\ndistributions.opt.lr = { distribution = "norm" }\n'},
        {"top": TOP + "noise_sd = { opt.lr = 1 }\n"},
        {"rest": "[[linear]]\ncoefficients = { opt.lr = 1 }\nupper = 1"},
        {"rest": "[[forbid]]\nopt.lr = 1"},
        {"rest": "[fill]\nopt.lr = 1"},
    ],
)
def test_a_name_with_a_dot_is_to_be_quoted(riskbo, parts):
    describe(**parts)
    assert 'put it in quotes: "opt.lr"' in riskbo("new lab.toml", fails=True)


def test_a_dependencys_deprecation_is_not_shown(riskbo, lab, monkeypatch):
    def ask(*arguments, usual=rb.Study.ask, **options):
        warnings.warn("`torch.jit.script` is deprecated", FutureWarning, stacklevel=1)
        return usual(*arguments, **options)

    lab()
    monkeypatch.setattr(rb.Study, "ask", ask)
    assert riskbo("ask lab.db").stderr == ""


def test_new_can_be_run_again_after_a_full_disk(riskbo):
    resource = pytest.importorskip("resource")
    describe()
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for name, size in (("--example other.toml", 100), ("lab.toml", 0), ("lab.toml", 9000)):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
        try:
            result = riskbo.raw(f"new {name}")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert result.exit_code == 1
        assert "exists" not in result.stderr
    riskbo("new --example other.toml")
    riskbo("new lab.toml")


def test_read_finds_outputs_in_a_log(riskbo, lab):
    lab(rest='[[limit]]\nname = "gain"\nlower = 1')
    program = python("print('cost = {x}\\n gain = {load}\\nloopgain = 9\\ndone')")
    reads = r"--read 'value=cost = (\S+)' --read 'gain= gain = (\S+)'"
    riskbo(f"validate lab.db --set x=0.25 {reads} {program}")
    assert trials()[["value", "gain"]].values.tolist() == [[0.25, 1], [0.25, 2]]


def test_validate_runs_fresh_seeds_and_a_changed_program_again(riskbo, lab):
    lab(scenarios="[scenarios]\nseeds = 8\n")
    line = "validate lab.db --set x=1 --runs 30"
    first, second = (f"-- sh -c 'echo {n}$(({{seed}} % 10)).5' {{x}}" for n in (1, 7))
    assert riskbo(f"{line} {first}").stdout.startswith("Ran x = 1 in 30 scenarios.")
    assert 70 < json.loads(riskbo(f"{line} --json {second}").stdout)["value"] < 80


def test_retries_run_a_failed_trial_again(riskbo, lab, tmp_path):
    lab()
    flaky = f"-- sh -c 'mkdir {tmp_path}/{{load}} && exit 1; echo {{x}}'"
    riskbo(f"validate lab.db --set x=1 --retries 1 {flaky}")
    assert trials()["value"].tolist() == [1, 1]


def test_ctrl_c_prints_the_answer_so_far(riskbo, lab, monkeypatch):
    def interrupted(study, simulate, usual=rb.Study.optimize, **options):
        usual(study, simulate, **options | {"budget": 6})
        raise KeyboardInterrupt

    lab()
    monkeypatch.setattr(rb.Study, "optimize", interrupted)
    result = riskbo.raw(f"run lab.db --budget 50 {python('print({x} + {load})')}")
    assert (result.exit_code, "Aborted" in result.output) == (1, False)
    assert result.stdout == "lab.db: 6 results.\n" + riskbo("best lab.db").stdout


def test_a_risk_may_be_a_list_of_measures_with_weights(riskbo, lab):
    top = 'direction = "minimize"\nrisk = [{ measure = "mean", weight = 0.25 }, %s]\n'
    lab(top=top % '{ measure = "cvar", tail = 0.5, weight = 0.75 }')
    assert rb.Study.load("lab.db").risk == 0.25 * rb.Mean() + 0.75 * rb.CVaR(tail=0.5)
    for part, said in {
        '{ measure = "worst-case", weight = 0.5 }': "risk: The weights .* sum to 0.75",
        '{ measure = "worst-case" }': r"risk\[2\].weight: This is missing",
        '{ measure = "worst-case", weight = "half" }': r"risk\[2\].weight: .*'half'",
    }.items():
        describe(top % part)
        assert re.search(said, riskbo("new lab.toml --out other.db", fails=True))


def test_an_update_is_stored_whole_or_not_at_all(riskbo, lab, monkeypatch):
    def dying(file, *, write=False, usual=StudyFile.transaction, **options):
        if write and next(writes):
            raise KeyboardInterrupt
        return usual(file, write=write, **options)

    lab()
    describe(TOP + "noise_sd = 2\n", "[variables]\nx = { low = 0, high = 2 }\n", LOADS)
    writes = itertools.count()
    monkeypatch.setattr(StudyFile, "transaction", dying)
    said = riskbo("update lab.db lab.toml").stdout
    assert "0 to 2" in said
    assert "+ noise_sd" in said


def test_the_strategy_and_the_objectives_may_change_in_one_edit(riskbo, lab):
    lab(top=TOP.replace("random", "thompson"))
    aims = (f'[[objective]]\nname = "{n}"\ndirection = "minimize"\n' for n in ("value", "mass"))
    describe(TOP.partition("\n")[2], scenarios=LOADS, rest="".join(aims))
    riskbo("update lab.db lab.toml")
    study = rb.Study.load("lab.db")
    assert (study.strategy, len(study.objectives)) == ("random", 2)


FORMULAS = """
[formulas]
value = "gain + 10 * (1 - ok)"
ok = "gain >= 1.5"
[output_ranges]
gain = [0, inf]
[[limit]]
name = "ok"
lower = 0.4
"""


def test_formulas_of_outputs_work_in_every_command(riskbo, lab):
    lab(top=TOP.replace("random", "auto") + "seed = 0\n", rest=FORMULAS)
    program = r"--read 'gain=(\S+) dB' " + python("print({x} + {load}, 'dB')")
    riskbo(f"run lab.db --budget 7 {program}")
    found = trials()
    assert found["value"].tolist() == (found["gain"] + 10 * (found["gain"] < 1.5)).tolist()
    assert json.loads(riskbo("best lab.db --json").stdout)["value"] < 7
    check = json.loads(riskbo(f"validate lab.db --json --set x=0.25 {program}").stdout)
    assert (check["value"], check["outcomes"]["ok"]["value"]) == (6.75, 0.5)
    failing = python("raise SystemExit(1)", "{x}", "{load}")
    line = f"validate lab.db --json --set x=0 --failure-value 20 --failure-value ok=0 {failing}"
    assert json.loads(riskbo(line).stdout)["value"] == 20
    riskbo("ask lab.db --out plan.csv")
    assert "gain" in pd.read_csv("plan.csv")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("gain >= 1.5", "sqr(gain)", "formulas: .*'sqr'.*sqrt"),
        ('"gain >= 1.5"', "1.5", "formulas: "),
        ("[0, inf]", "[5, 1]", "output_ranges: "),
        ("[output_ranges]", "seed = 1\n[output_ranges]", "formulas.seed: .*move it"),
    ],
)
def test_a_mistake_in_a_formula_or_a_range_has_its_key(riskbo, old, new, said):
    describe(rest=FORMULAS.replace(old, new))
    assert re.search(said, riskbo("new lab.toml", fails=True))


def test_a_table_may_stand_beside_distributions(riskbo, lab):
    scenarios = """[scenarios]
    rows = [{ corner = "slow", share = 1 }, { corner = "fast", share = 3 }]
    weights = "share"
    distributions.offset = { distribution = "uniform" }
    size = 32
    """
    lab(scenarios=scenarios)
    found = rb.Study.load("lab.db").environment.to_frame()
    assert found["corner"].value_counts().to_dict() == {"fast": 24, "slow": 8}
    assert found["offset"].mean() == pytest.approx(0.5, abs=0.02)
    Path("fresh.toml").write_text(scenarios + "seed = 1")
    program = "-- sh -c 'echo {offset}' {x}"
    check = riskbo(f"validate lab.db --json --set x=1 --fresh fresh.toml {program}").stdout
    low, high = json.loads(check)["interval"]
    assert low < 0.5 < high


@pytest.mark.parametrize("flags", ["--skip-rows 2,4", "--skip-rows 2 --skip-rows 4"])
def test_rows_to_skip_may_be_listed(riskbo, lab, flags):
    lab()
    Path("log.csv").write_text("x,load,value\n0.5,1,3\n0.5,2,4\n0.25,1,5\n")
    assert "such as 2,5,9" in riskbo("add lab.db log.csv --skip-rows two", fails=True)
    riskbo(f"add lab.db log.csv {flags}")
    assert trials()["value"].tolist() == [4]


def test_best_gives_the_next_step_and_asks_only_for_failure_values_that_are_lacking(riskbo, lab):
    lab(top=TOP + "seed = 0\n", rest='[[limit]]\nname = "mass"\nupper = 9')
    solver = """test {load} = 1 && echo '{"value": {x}, "mass": {x}}'"""
    line = f"run lab.db --budget 12 %s -- sh -c {shlex.quote(solver)}"
    said = riskbo(line % "--failure-value 2").stdout
    assert "should count as for 'mass'." in said
    assert "--failure-value OUTPUT=NUMBER" in said
    said = riskbo(line % "--failure-value mass=2").stdout
    assert "--failure-value" not in said
    step = json.loads(riskbo("best lab.db --json").stdout)["next_step"]
    assert f"Next: {step['reason']}" in said
