"""What a program is given, how its log is read, and how it is ended."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
import yaml
from joblib.externals.loky import ProcessPoolExecutor

import riskbo as rb
from tests.study.test_command import HANG, PYTHON, hanging, have_ended, new_study, python, soon

# Takes a moment to save its work when it is asked to end.
TIDY = """
import os, signal, sys, time
def save(*_):
    time.sleep(0.3)
    open(sys.argv[1] + ".saved", "w").close()
    sys.exit()
signal.signal(signal.SIGTERM, save)
open(sys.argv[1], "w").write(f"{os.getpid()}.")
time.sleep(60)
"""
LOG = "gain = 1\r\nloop gain = 7\r\ngain   =  4.35e+01 dB\r\noffset=-1.5D-03\r\ndone\r\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def script(name, text):
    Path(name).write_text(f"#!/bin/sh\n{text}\n")
    Path(name).chmod(0o755)


@pytest.mark.filterwarnings("error")
def test_a_shells_own_variable_is_left_to_it():
    script("run.sh", "width={width}\necho ${width}")
    assert rb.Command(["sh", "run.sh"], template="run.sh")({"width": 3.75}, {}) == 3.75


def test_a_name_that_only_the_shell_is_given_is_named():
    with pytest.warns(UserWarning, match=r"\${load} is left to the shell"):
        python("print(1)", "{lot}", "${load}")({}, {"lot": "A", "load": 2})


@pytest.mark.parametrize("template", ["case.in", "{here}/case.in"])
@pytest.mark.parametrize(
    "line",
    [
        ["cat", "case.in"],
        ["cat", "{here}/case.in"],
        ["cat", "link.in"],
        ["dd", "if={here}/case.in"],
        ["sh", "-c", "cat < '{here}/case.in'"],
    ],
)
def test_any_name_of_the_template_means_the_filled_copy(tmp_path, template, line):
    Path("case.in").write_text("{x}")
    Path("link.in").symlink_to("case.in")
    template, *line = (text.format(here=tmp_path) for text in (template, *line))
    assert rb.Command(line, template=template)({"x": 2.5}, {}) == 2.5


def test_the_template_may_be_the_program():
    script("run.sh", "echo {x}")
    command = rb.Command(["./run.sh"], template="run.sh")
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda x: command({"x": x}, {}), range(8))) == list(range(8))


@pytest.mark.parametrize("right", [[], ["{moisture}"]])
def test_a_mistyped_column_is_named_beside_a_right_one(right):
    with pytest.warns(UserWarning, match="{moistur} reaches the program.*write {moisture}"):
        python("print(1)", "{lot}", "{moistur}", *right)({}, {"lot": "A", "moisture": 2})


@pytest.mark.filterwarnings("error")
def test_a_programs_own_braces_draw_no_warning():
    own = ["{width*2}", "{print $1}", '{"width": 1}', "{vdd}", "${width}"]
    python("print(1)", "{width}", "{load}", *own)({"width": 1}, {"lot": "A", "load": 2})


def test_the_warning_comes_from_the_caller_and_not_from_a_worker():
    with ProcessPoolExecutor(1) as pool, pytest.warns(UserWarning, match="never told {x}"):
        new_study().optimize(python("print(1)", "{load}"), budget=1, executor=pool, progress=False)


@pytest.mark.parametrize("gap", [-1e-05, -5.551115123125783e-17, 1e-05, 1e16, -1.5e22, 1e-170])
def test_common_parsers_take_every_digit_of_a_number(gap):
    code = """import argparse, json, sys
parser = argparse.ArgumentParser()
parser.add_argument("--gap", type=float)
print(json.dumps([parser.parse_args().gap, sys.argv[-1]]))"""
    parsed, text = python(code, "--gap", "{gap}", parse=json.loads)({"gap": gap}, {})
    assert parsed == yaml.safe_load(text) == gap


def test_the_working_folders_name_is_not_filled_in(tmp_path, monkeypatch):
    (folder := tmp_path / "runs {heat}").mkdir()
    monkeypatch.chdir(folder)
    Path("add.py").write_text("import sys; print(sum(int(open(p).read()) for p in sys.argv[1:]))")
    Path("20.txt").write_text("3")
    paths = ["./20.txt", "./{heat}.txt", folder / "{heat}.txt"]
    assert rb.Command([*PYTHON, "add.py", *paths])({"heat": 20}, {}) == 9


def printing(text, *arguments, **options):
    return python(f"import os; os.write(1, {text.encode()})", *arguments, **options)


def test_outputs_are_read_from_their_last_match_in_the_log():
    read = {"gain": r"^gain\s*=\s*(\S+)", "offset": r"offset=(.*)$"}
    assert printing(LOG, read=read)({}, {}) == {"gain": 43.5, "offset": -0.0015}


@pytest.mark.parametrize(
    ("pattern", "said"),
    [(r"swing=(\S+)", "finds nothing"), (r"gain += +(.*)", "finds '4.35e+01 dB'")],
)
def test_a_pattern_that_finds_no_number_fails_the_trial_and_names_itself(pattern, said):
    study = new_study()
    with pytest.warns(UserWarning, match="Every trial"):
        study.optimize(printing(LOG, "{x}", "{load}", read={"value": pattern}), 1, progress=False)
    assert f"The pattern for 'value', '{pattern}', {said}" in study.to_frame()["error"][0]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"read": "gain=(.*)"}, "must map outputs to patterns"),
        ({"read": {"gain": "gain=(.*"}}, "no regular expression"),
        ({"read": {"gain": "gain=.*"}}, "one pair of brackets"),
        ({"read": {"gain": "v(out)=(.*)"}}, "one pair of brackets"),
        ({"read": {"gain": "(.*)"}, "parse": float}, "not both"),
    ],
)
def test_a_faulty_pattern_is_refused_at_once(options, said):
    with pytest.raises((TypeError, ValueError), match=said):
        python("", **options)


def test_the_outputs_that_patterns_find_are_kept_when_another_finds_nothing():
    read = {"value": r"^gain\s*=\s*(\S+)", "swing": r"swing=(\S+)"}
    program = printing(LOG, "{x}", "{load}", read=read)
    limited, plain = new_study(constraints=[rb.Limit("swing", lower=1)]), new_study()
    with pytest.warns(UserWarning, match="Every trial"):
        limited.optimize(program, 1, progress=False)
    [trial] = limited.to_frame().itertuples()
    assert (trial.status, trial.value) == ("failed", 43.5)
    assert re.search(r"(?s)pattern for 'swing'.*finds nothing.*loop gain", trial.error)
    plain.optimize(program, 1, progress=False)
    assert plain.to_frame()["status"].tolist() == ["done"]


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def test_a_decks_files_keep_their_places_and_the_originals_are_safe(tmp_path):
    deck = "cat parts/size.inc ../lib/dev.lib mesh/a far.txt; echo {x}; echo spoilt > mesh/a"
    write({"deck/run.sh": deck, "deck/parts/size.inc": "{load} ", "lib/dev.lib": "{x} "})
    write({"deck/mesh/a": "a ", "elsewhere/far.txt": "far "})
    command = rb.Command(
        ["sh", "{input}"],
        template=["deck/run.sh", "deck/parts/size.inc"],
        files=["lib/dev.lib", "deck/mesh/", "deck/parts", tmp_path / "elsewhere/far.txt"],
        parse=str.split,
    )
    for x in (1, 2):
        assert command({"x": x}, {"load": 7}) == ["7", "{x}", "a", "far", str(x)]


def test_a_copied_script_imports_the_filled_module_beside_it():
    write({"model.py": "import size; print(size.x)", "size.py": "x = {x}"})
    command = rb.Command([sys.executable, "model.py"], template="size.py", files=["model.py"])
    assert command({"x": 2.5}, {}) == 2.5


def test_an_old_result_in_a_copied_folder_is_not_read():
    write({"result.txt": "1"})
    with pytest.raises(RuntimeError, match="did not write result.txt"):
        python("", files=["."], output="result.txt")({}, {})


def test_a_file_that_the_template_includes_is_named_if_it_was_not_copied():
    write({"run.sh": "cat dev.lib", "dev.lib": "{x}"})
    with pytest.raises(RuntimeError, match="to read dev.lib, list it in files="):
        rb.Command(["sh", "run.sh"], template="run.sh")({}, {})


def test_each_trial_and_each_attempt_keeps_a_folder_of_its_own():
    write({"run.sh": "echo {x} > made.txt; echo {load}; test {load} = 1"})
    study = new_study(seed=0)
    command = rb.Command(["sh", "run.sh"], template="run.sh", files=["."], keep="runs")
    study.optimize(command, 3, retries=1, progress=False)
    trials = study.to_frame()
    assert len(os.listdir("runs")) == 3 + trials["load"].eq(2).sum() > 3
    for trial in trials.itertuples():
        folder = Path(f"runs/trial-{trial.trial}")
        assert float((folder / "made.txt").read_text()) == trial.x
        assert int((folder / "riskbo-output.txt").read_text()) == trial.load
        assert not (folder / "runs").exists()
        assert trial.load == 1 or f"{folder}-" in trial.error


def stopped(command, pids):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(command, {}, {})
        found = hanging(pids)
        command.stop()
    return found


def test_a_solver_under_a_wrapper_script_has_time_to_end(tmp_path):
    script("wrapper.sh", '"$@"\necho done')
    stopped(rb.Command(["./wrapper.sh", *PYTHON, "-c", TIDY, tmp_path / "pid"]), tmp_path / "pid")
    assert Path("pid.saved").exists()


@pytest.mark.skipif(not shutil.which("timeout"), reason="needs GNU timeout")
def test_a_solver_under_gnu_timeout_ends_with_its_trial(tmp_path):
    script("wrapper.sh", 'timeout 60 "$@"\necho done')
    command = rb.Command(["./wrapper.sh", *PYTHON, "-c", HANG, tmp_path / "pids"])
    assert have_ended(stopped(command, tmp_path / "pids"))


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's threads")
def test_a_timeout_ends_a_program_whose_main_thread_has_left(tmp_path):
    code = """import ctypes, sys, threading, time
threading.Thread(target=lambda: (time.sleep(20), open(sys.argv[1], "w"))).start()
ctypes.CDLL(None).pthread_exit(None)"""
    with pytest.raises(TimeoutError):
        python(code, tmp_path / "finished", timeout=2)({}, {})
    assert not Path("finished").exists()


def test_a_caller_that_is_ended_gives_the_solver_time_and_leaves_no_folder(tmp_path):
    line = [*PYTHON, "-c", TIDY, str(tmp_path / "pid")]
    environment = {"TMPDIR": str(tmp_path), "PYTHONPATH": str(Path(rb.__file__).parents[1])}
    code = f"import riskbo; riskbo.Command({line})({{}}, {{}})"
    with subprocess.Popen([sys.executable, "-c", code], env=os.environ | environment) as caller:
        pids = hanging(tmp_path / "pid")
        soon(lambda: len(psutil.Process(caller.pid).children()) == 2)  # it and its watcher
        caller.send_signal(signal.SIGTERM)
    assert have_ended(pids)
    assert Path("pid.saved").exists()
    soon(lambda: not list(tmp_path.glob("riskbo-*")))
