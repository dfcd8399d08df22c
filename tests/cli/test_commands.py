import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import riskbo as rb
from riskbo._cli import main
from tests.study.test_command import HANG, PYTHON, hanging, have_ended

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(rb.__file__).parents[1])}
BEAM = """
direction = "minimize"
risk = { measure = "worst-case" }
seed = 0
variables.width = { low = 0, high = 10 }
variables.bolts = { options = [2, 4] }
scenarios.rows = [{ case = "calm", load = 2.0 }, { case = "storm", load = 6.0 }]
"""
SOLVER = """
import json, sys
width, bolts, load = map(float, open(sys.argv[1]).read().split())
print("solving")
print(json.dumps({"value": (width - load) ** 2 + bolts, "mass": width}))
"""
PROGRAM = f"--template beam.in -- {shlex.join(PYTHON)} solver.py {{input}}"


@pytest.fixture
def beam(riskbo):
    Path("beam.toml").write_text(BEAM)
    Path("solver.py").write_text(SOLVER)
    Path("beam.in").write_text("{width} {bolts} {load}")
    riskbo("new beam.toml")
    return lambda: rb.Study.load("beam.db").to_frame()


def test_best_gives_the_error_when_every_trial_has_failed(riskbo, beam):
    with pytest.warns(UserWarning, match="Every trial"):
        rb.Study.load("beam.db").optimize(lambda *_: 1 / 0, 2, progress=False)
    assert "2 of 2 ended with: ZeroDivisionError" in riskbo("best beam.db", fails=True)


def test_help_loads_nothing_heavy():
    code = f"""
import runpy, sys
for name in {["", *main.commands]}:
    sys.argv = ["riskbo", *name.split(), "--help"]
    try:
        runpy.run_module("riskbo", run_name="__main__")
    except SystemExit as end:
        assert end.code == 0
assert not {{"torch", "pandas", "numpy"}} & set(sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, env=ENVIRONMENT)
    assert printed.count("Usage: riskbo ") == 1 + len(main.commands)


def test_run_optimises_a_program_and_validate_measures_it(riskbo, beam):
    said = riskbo(f"run beam.db --budget 24 --workers 2 {PROGRAM}").stdout
    assert "24 results" in said
    best = json.loads(riskbo("best beam.db --json").stdout)
    assert best["design"] == {"width": pytest.approx(4, abs=0.25), "bolts": 2}
    assert best["feasible"]

    check = json.loads(riskbo(f"validate beam.db --json --set width=3 {PROGRAM}").stdout)
    assert (check["design"], check["value"]) == ({"width": 3, "bolts": 2}, 11)

    Path("beam.toml").write_text(BEAM + 'limit = [{ name = "mass", upper = 3 }]')
    riskbo("update beam.db beam.toml")
    assert "Limit met: the highest mass" in riskbo("best beam.db").stdout
    said = riskbo(f"validate beam.db --set width=5 --set bolts=4 {PROGRAM}").stdout
    assert "the highest result in any condition is 13." in said
    assert "Limit broken: the highest mass in any condition must be at most 3, and is 5." in said


def test_validate_takes_fresh_scenarios(riskbo):
    top = (
        'direction = "minimize"\nrisk = { measure = "mean" }\nvariables.x = { options = [1, 2] }\n'
    )
    Path("sim.toml").write_text(top + "scenarios.seeds = 8")
    Path("fresh.toml").write_text("[scenarios]\nseeds = 40\nseed = 1")
    riskbo("new sim.toml")
    program = shlex.join([*PYTHON, "-c", "print({x} * ({seed} % 10))"])
    line = "validate sim.db --set x=2 --fresh fresh.toml --level 0.9 --workers 2"
    check = json.loads(riskbo(f"{line} --json -- {program}").stdout)
    seeds = rb.Environment.from_seeds(40, seed=1).to_frame()["seed"]
    assert check["value"] == pytest.approx((2 * (seeds % 10)).mean())
    low, high = check["interval"]
    said = riskbo(f"{line} -- {program}").stdout
    assert f"({low:.1f} to {high:.1f})" in said
    assert f"At most {1 - 0.1 ** (1 / 40):.2%} of conditions are worse" in said


def test_a_program_that_always_fails_shows_its_log_and_no_traceback(riskbo, beam):
    Path("solver.py").write_text("raise SystemExit('no licence')")
    result = riskbo.raw(f"run beam.db --budget 9 {PROGRAM}")
    assert result.exit_code == 1
    assert "no licence" in result.stderr
    assert "`riskbo drop`" in result.stderr
    assert "Traceback" not in result.output
    assert "no trial 99" in riskbo("drop beam.db 0 99", fails=True)
    assert len(beam()) == 6
    riskbo("drop beam.db 0 1 2 3 4 5")
    assert beam().empty

    chosen = "validate beam.db --json --set width=1 --set bolts=2"
    assert json.loads(riskbo(f"{chosen} {PROGRAM}").stdout)["value"] is None
    assert json.loads(riskbo(f"{chosen} --failure-value 50 {PROGRAM}").stdout)["value"] == 50


def test_a_trial_timeout_ends_the_program(riskbo, beam, tmp_path):
    hang = shlex.join([*PYTHON, "-c", HANG, str(tmp_path / "pids"), "{width}", "{bolts}"])
    riskbo.raw(f"run beam.db --budget 1 --trial-timeout 2 -- {hang}")
    assert "no result in 2 s" in beam()["error"][0]
    assert have_ended(hanging(tmp_path / "pids"))


def test_an_interrupt_ends_the_programs_and_leaves_their_trials_pending(beam, tmp_path):
    start = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from riskbo._cli import main; main()"
    )
    hang = [*PYTHON, "-c", HANG, str(tmp_path / "pids"), "{width}", "{bolts}", "{load}"]
    line = [sys.executable, "-c", start, "run", "beam.db", "--budget", "1", "--", *hang]
    with subprocess.Popen(line, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True) as run:
        pids = hanging(tmp_path / "pids")
        run.send_signal(signal.SIGINT)
        assert run.communicate(timeout=30)[1].strip().startswith("Stopped.")
    assert have_ended(pids)
    assert beam()["status"].tolist() == ["pending"]


def test_ask_keeps_to_what_can_be_run_now(riskbo, beam):
    printed = riskbo("ask beam.db -n 3 --scenario storm --fix bolts=4 --fix width=2.5").stdout
    assert printed.splitlines()[1].split() == ["0", "2.5", "4", "storm", "6.0"]
    riskbo("ask beam.db -n 2 --scenario load=2.00")
    assert beam()["case"].tolist() == ["storm"] * 3 + ["calm"] * 2


def test_a_plan_with_results_is_not_written_over_and_costs_no_trials(riskbo, beam):
    riskbo("ask beam.db -n 2 --out plan.csv")
    pd.read_csv("plan.csv").assign(value=[1, 2]).to_csv("plan.csv", index=False)
    message = riskbo("ask beam.db -n 2 --out plan.csv", fails=True)
    assert "`riskbo add` it first" in message
    assert message.endswith("pass --overwrite.")
    assert len(beam()) == 2


def test_add_reads_a_labs_own_table(riskbo, beam):
    Path("log.csv").write_text("Breite [mm]\tbolts\tcase\tsag\n1,234\t2\tcalm\t7\n")
    line = "add beam.db log.csv --rename 'Breite [mm]=width' --sep '\\t'"
    assert "--value" in riskbo(line, fails=True)
    assert "--decimal ','" in riskbo(f"{line} --value sag", fails=True)
    riskbo(f"{line} --value sag --decimal ,")
    assert beam().loc[0, ["width", "load", "value"]].tolist() == [1.234, 2, 7]


@pytest.mark.parametrize(
    ("rows", "more", "flag", "values"),
    [
        ("1,2,calm,NA\n2,2,calm,5\n3,2,calm,NA", "", "--skip-rows", [5]),
        ("1,2,calm,NA\n2,2,calm,5\n3,2,calm,it's lost", "--missing NA", "--missing", [5]),
        ("1,2,calm,1,\n2,2,calm,2,\n3,4,calm,3,total", "", "--skip-rows", [1, 2, 3]),
        ("1,2,calm,5,,7", "", "--rename", [5]),
    ],
)
def test_the_last_flags_that_an_error_offers_work_as_typed(riskbo, beam, rows, more, flag, values):
    header = "width,bolts,case,value,note" + ",load (kN)" * (flag == "--rename")
    Path("log.csv").write_text(f"{header}\n{rows}\n")
    message = riskbo(f"add beam.db log.csv {more}", fails=True)
    offered = re.findall(rf"""(?:{flag} (?:\w+(?:,\d+)*|'[^']*'|"[^"]*")+ ?)+""", message)[-1]
    riskbo(f"add beam.db log.csv {offered}")
    assert beam()["value"].tolist() == values


def test_update_shows_changes_that_the_summary_hides(riskbo, beam):
    Path("beam.toml").write_text(BEAM.replace("6.0", "6.5") + "noise_sd = 1.5")
    said = riskbo("update beam.db beam.toml").stdout
    assert "'load' of scenario 1 is 6.0 before and 6.5 now" in said
    assert "+ noise_sd: {'value': 1.5}" in said


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("best bean.db", "does not exist"),
        ("best beam.toml", "such as beam.db"),
        ("best beam.db", "no results"),
        ("best beam.in", "not a riskbo study"),
        ("add beam.db plan.csv", "Cannot use plan.csv"),
        ("update beam.db plan.csv", "is no description"),
        ("ask beam.db --fix bolts=2 --fix bolts=4", "'bolts' twice"),
        ("ask beam.db --scenario 1", "or COLUMN=VALUE"),
        ("best beam.db --limit 'width<=3'", "'width' is a design variable"),
        ("ask beam.db --fix width", "NAME=VALUE"),
        ("ask beam.db --fix width=wide", "needs a number"),
        ("ask beam.db --fix depth=1", "'width'?), which is not a design variable"),
        ("ask beam.db --scenario gale", "'gale'"),
        ("ask beam.db --scenario load=3", "[2.0, 6.0]"),
        ("ask beam.db --out plan.pdf", ".csv or .xlsx"),
        ("report beam.db --out beam.db", ".html"),
        ("run beam.db --budget 1 -- ./solver", "no program './solver'"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(riskbo, beam, line, said):
    assert said in riskbo(line, fails=True)
    assert beam().empty


def test_a_search_that_finds_only_nan_gets_a_message(riskbo, monkeypatch):
    def broken(*_, **__):
        raise FloatingPointError("Every design scored NaN.")

    riskbo("new --example lab.toml")
    riskbo("new lab.toml")
    monkeypatch.setattr("riskbo.Study.ask", broken)
    assert riskbo("ask lab.db", fails=True) == "Every design scored NaN."
