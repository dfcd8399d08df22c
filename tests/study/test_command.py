import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from joblib.externals.loky import ProcessPoolExecutor

import riskbo as rb

PYTHON = [sys.executable, "-I", "-S"]
# Starts a child that ignores every polite signal, says who both are, and hangs.
HANG = """
import os, signal, subprocess, sys, time
signal.signal(signal.SIGINT, signal.SIG_IGN)
usual = signal.signal(signal.SIGTERM, signal.SIG_IGN)
child = subprocess.Popen(["sleep", "60"])
signal.signal(signal.SIGTERM, usual)
print("meshing", flush=True)
open(sys.argv[1], "w").write(f"{os.getpid()} {child.pid}.")
time.sleep(60)
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(code, *arguments, **options):
    return rb.Command([*PYTHON, "-c", code, *arguments], **options)


def new_study(**options):
    loads = rb.Environment.from_table({"load": [1, 2]})
    return rb.Study(
        {"x": rb.Real(0, 1)},
        loads,
        risk=rb.Mean(),
        direction="minimize",
        strategy="random",
        **options,
    )


def soon(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def hanging(path):
    soon(lambda: path.exists() and path.read_text().endswith("."))
    return [int(pid) for pid in path.read_text()[:-1].split()]


def have_ended(pids):
    def has_ended(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    start = time.monotonic()
    soon(lambda: all(map(has_ended, pids)))
    return time.monotonic() - start < 30  # not by running out


def test_values_reach_the_program_as_text_and_other_braces_stay():
    lot = "A; echo $HOME `id` {x} \\1 é"
    echo = python(
        "import json, sys; print(json.dumps(sys.argv[1:]))",
        *["--x={x}", "{lot}", "{Temp [°C]}", "{other} {x:.2f} {{x}}"],
        parse=json.loads,
    )
    found = echo({"x": 0.1 + 0.2}, {"lot": lot, "Temp [°C]": 20})
    exact = "0.30000000000000004"
    assert found == [f"--x={exact}", lot, "20", f"{{other}} {{x:.2f}} {{{exact}}}"]


@pytest.mark.parametrize("path", ["{input}", "beam.in", "./beam.in"])
def test_the_template_is_read_once_and_keeps_its_bytes(path):
    Path("beam.in").write_bytes(b"* 20 \xb0C\r\nbeam { width {x} }\r\n")
    show = python(
        "import sys; print(open(sys.argv[1], 'rb').read())",
        path,
        template="beam.in",
        parse=str.strip,
    )
    Path("beam.in").unlink()
    assert show({"x": 2}, {}) == repr(b"* 20 \xb0C\r\nbeam { width 2 }\r\n")


def test_each_trial_has_a_fresh_folder_that_is_removed():
    code = "import os; print(len(os.listdir()), os.getcwd()); open('scratch', 'w')"
    count, folder = python(code, parse=str.split)({}, {})
    assert count == "0"
    assert not Path(folder).exists()
    assert not Path("scratch").exists()


def test_scripts_and_dotted_paths_are_found_where_the_command_was_made(monkeypatch):
    Path("model.py").write_text(
        "import sys; print(sum(float(open(p).read()) for p in sys.argv[1:]))"
    )
    Path("mesh.txt").write_text("3")
    Path("B.txt").write_text("4")
    found = rb.Command([*PYTHON, "model.py", "./mesh.txt", "./{lot}.txt"])
    bare = rb.Command([*PYTHON, "model.py", "mesh.txt"])
    monkeypatch.chdir("..")
    assert found({}, {"lot": "B"}) == 7
    with pytest.raises(RuntimeError, match=r"pass \./mesh\.txt"):
        bare({}, {})


@pytest.mark.parametrize(
    ("printed", "result"),
    [
        (b"step 1\n 2.5 \r\n\r\n", 2.5),
        (b"10%\r100%\r-1.5D+03", -1500),
        (b"\xef\xbb\xbf7", 7),
        (b'{"step": 1}\r\n{\r\n "value": 1,\r\n "at": {\r\n }\r\n}\r\n', {"value": 1, "at": {}}),
        (b'20 \xb0C\n{"value": 1, "stress": 2e2}\n', {"value": 1, "stress": 200}),
    ],
)
def test_the_last_line_is_the_result(printed, result):
    code = f"import os; os.write(1, b'log' * 10**6 * (b'\\n' in {printed}) + {printed})"
    assert python(code + "; os.write(2, b'99')")({}, {}) == result


def test_the_result_may_be_in_a_file():
    code = "open('result.txt', 'w').write('4.5'); print('done')"
    assert python(code, output="result.txt")({}, {}) == 4.5


@pytest.mark.parametrize(
    ("ending", "options", "said"),
    [
        ("print(1); sys.exit('diverged')", {}, "status 1.*diverged"),
        ("os.kill(os.getpid(), 9)", {}, "signal 9"),
        ("print('1,5')", {}, "'1,5'; it must be a finite number"),
        ("os.write(1, '1.5'.encode('utf-16'))", {}, "as UTF-16 does"),
        ("print('nan')", {}, "'nan'; it must be a finite number"),
        ("print('{oops')", {}, "must be a finite number"),
        ("print(1)", {"output": "result.txt"}, "did not write result.txt"),
        ("print(1)", {"parse": lambda text: {}["peak"]}, "KeyError: 'peak'"),
    ],
)
def test_a_failed_trial_keeps_the_end_of_its_log(ending, options, said):
    code = f"import os, sys; print('early', 'x' * 9000, 'late', flush=True); {ending}"
    study = new_study()
    with pytest.warns(UserWarning, match="Every trial"):
        study.optimize(python(code, "{x}", "{load}", **options), budget=1, progress=False)
    errors = study.to_frame()["error"]
    assert errors.str.contains(f"(?s){said}").all()
    assert "late" in errors[0]
    assert "early" not in errors[0]


def test_a_timeout_ends_the_program_and_its_children(tmp_path):
    with pytest.raises(TimeoutError, match=r"(?s)no result in 2 s.*meshing"):
        python(HANG, tmp_path / "pids", timeout=2)({}, {})
    assert have_ended(hanging(tmp_path / "pids"))


def test_a_studys_trial_timeout_ends_them_too(tmp_path):
    study, command = new_study(), python(HANG, tmp_path / "pids", "{x}", "{load}")
    with pytest.warns(UserWarning, match=r"(?s)no result in 2 s.*meshing"):
        study.optimize(command, budget=1, trial_timeout=2, progress=False)
    assert have_ended(hanging(tmp_path / "pids"))


def test_stop_ends_the_programs_of_other_threads(tmp_path):
    command = python(HANG, tmp_path / "pids")
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(command, {}, {})
        pids = hanging(tmp_path / "pids")
        command.stop()
        assert isinstance(future.exception(30), KeyboardInterrupt)
    assert have_ended(pids)


@pytest.mark.parametrize(
    ("call", "send", "number"),
    [
        ("command({}, {})", os.kill, signal.SIGINT),
        ("ThreadPoolExecutor().submit(command, {}, {}).result()", os.killpg, signal.SIGINT),
        ("command({}, {})", os.killpg, signal.SIGTERM),
        ("command({}, {})", os.kill, signal.SIGKILL),
    ],
)
def test_the_program_and_its_children_end_with_the_caller(tmp_path, call, send, number):
    script = f"""
import signal, sys
from concurrent.futures import ThreadPoolExecutor
import riskbo
signal.signal(signal.SIGINT, signal.default_int_handler)
command = riskbo.Command({[*PYTHON, "-c", HANG, str(tmp_path / "pids")]})
assert not {{"torch", "pandas", "numpy"}} & set(sys.modules)
{call}
"""
    caller = subprocess.Popen(
        [sys.executable, "-c", script],
        start_new_session=True,
        env=os.environ | {"TMPDIR": str(tmp_path), "PYTHONPATH": str(Path(rb.__file__).parents[1])},
    )
    pids = hanging(tmp_path / "pids")
    time.sleep(0.5)  # for the watcher to start
    send(caller.pid, number)
    caller.wait(30)
    assert have_ended(pids)


def run_through(executor):
    Path("beam.in").write_text("{x} * {load}")
    code = "import sys; print(eval(open(sys.argv[1]).read()))"
    command = python(code, "{input}", template="beam.in", parse=lambda text: float(text))
    study = new_study()
    study.optimize(command, budget=4, executor=executor, batch_size=2, progress=False)
    trials = study.to_frame()
    assert len(trials) == 4
    assert trials["value"].tolist() == (trials["x"] * trials["load"]).tolist()


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_it_runs_through_a_pool(pool):
    with pool(2) as executor:
        run_through(executor)


def test_it_runs_on_dask():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            host="127.0.0.1", dashboard_address=None, n_workers=1, threads_per_worker=2
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        run_through(client.get_executor())


def test_a_variable_that_never_reaches_the_program_is_named():
    with pytest.warns(UserWarning, match="never told {width}"):
        python("print(1)", "{widht}")({"width": 1}, {})


def test_a_scenario_that_never_reaches_the_program_is_named():
    with pytest.warns(UserWarning, match="never told the scenario.*{lot} or {load}"):
        python("print(1)", "{x}")({"x": 1}, {"lot": "A", "load": 2})


@pytest.mark.parametrize("slip", ["{Load}", "{ load }", "{load:.2f}"])
def test_a_slip_in_a_placeholder_is_named(slip):
    with pytest.warns(UserWarning, match=f"{slip} reaches the program as it is.*write {{load}}"):
        python("print(1)", "{wind}", slip)({}, {"wind": 1, "load": 2})


@pytest.mark.filterwarnings("error")
def test_a_placeholder_may_have_its_accents_in_either_form_and_a_label_may_go_unused():
    add = python("import sys; print(sum(map(int, sys.argv[1:])))", "{de\u0301bit}", "{\u00e9}")
    assert add({"d\u00e9bit": 3}, {"lot": "A", "e\u0301": 4}) == 7


@pytest.mark.parametrize("script", [b"#!/bin/sh\r\necho 1\r\n", b"echo 1\n"])
def test_a_script_that_cannot_start_says_why(script):
    Path("solver").write_bytes(script)
    Path("solver").chmod(0o755)
    with pytest.raises(OSError, match=r"start with #!.*Windows line ends"):
        rb.Command(["./solver"])({}, {})


@pytest.mark.parametrize(
    ("make", "kind", "said"),
    [
        (lambda: rb.Command("solver --fast"), TypeError, "must be a list"),
        (lambda: rb.Command([]), ValueError, "is empty"),
        (lambda: rb.Command([*PYTHON, None]), TypeError, "not None"),
        (lambda: rb.Command(["./solver"]), ValueError, "no program './solver'"),
        (lambda: rb.Command(["./solver {x}"]), ValueError, "each argument by itself"),
        (lambda: python("", template="wide.in"), ValueError, "save it as UTF-8"),
        (lambda: rb.Command(["beam.in"]), ValueError, "not executable"),
        (lambda: python("", template="baem.in"), ValueError, "'baem.in' cannot be read"),
        (lambda: python("", files=["dev.lib"]), ValueError, "no file or folder 'dev.lib'"),
        (lambda: python("", files=[3]), TypeError, "a list of paths"),
        (lambda: python("", keep="beam.in"), ValueError, "is a file"),
        (lambda: python("", timeout=0), ValueError, "above 0"),
        (lambda: python("", parse="json"), TypeError, "must be a function"),
        (lambda: python("", output="../out"), ValueError, "outside the trial's folder"),
        (lambda: python("", "{input}")({}, {}), ValueError, "there is no template"),
        (lambda: python("", template="beam.in")({"input": 1}, {}), ValueError, "rename"),
    ],
)
def test_mistakes_are_named(make, kind, said):
    Path("beam.in").touch()
    Path("wide.in").write_text("{x}", "utf-16")
    with pytest.raises(kind, match=said):
        make()
