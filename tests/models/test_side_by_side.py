"""Other processes compile the entries, and none of them outlives its use."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from support.processes import Process, children_of, eventually, is_alive
from tickwise_models.numeric.compiling import NOTICE

# Two small entries stand for the models. It has no guard for `__main__`, as a user's need not.
PRELUDE = """
import os, resource, sys, threading
import numpy as np
from tickwise_models.msed.extremes import judge, new_extremes
from tickwise_models.numeric import compiler, compiling
from tickwise_models.numeric.columns import running_maxima
from tickwise_models.numeric.side_by_side import compile_for

print("begun")
compiled_here, usual = [], compiler.EntryCompiler.compile_extra
def compile_here(self, function):
    compiled_here.append(function.__name__)
    return usual(self, function)
compiler.EntryCompiler.compile_extra = compile_here

maxima, verdicts = np.zeros(1, np.int64), np.zeros((1, 1))
calls = [
    lambda: running_maxima(np.array([0]), np.array([7]), maxima, np.array([0])),
    lambda: judge(new_extremes(1), np.ones((1, 1)), verdicts),
]

def has_children():
    try:
        return bool(os.waitpid(-1, os.WNOHANG))
    except ChildProcessError:
        return False

def finish():
    compile_for(calls)
    assert (maxima[0], verdicts[0, 0], has_children()) == (7, -1, False)
    print("compiled here:", *sorted(compiled_here))
"""


def program(folder, code, name="program"):
    (path := folder / f"{name}.py").write_text(PRELUDE + code)
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return Process([sys.executable, path], folder / f"{name}.log", env)


def lines_of(running):
    assert running.child.wait(120) == 0
    return running.output().splitlines()


def test_two_programs_that_start_at_once_have_their_entries_compiled_elsewhere(tmp_path):
    code = "compiling.Compiling(print)\nfinish()"
    one_core = "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
    with program(tmp_path, code) as first, program(tmp_path, one_core + code, "other") as second:
        said = [lines_of(first), lines_of(second)]
    assert all((lines[0], lines[-1]) == ("begun", "compiled here:") for lines in said)
    assert all(lines.count("begun") == 1 for lines in said)
    longest = max(said, key=len)
    assert (longest[1], longest[-2]) == (NOTICE, "compiling the models: 100% done")
    with program(tmp_path, "sys.executable = None\n" + code, "later") as later:
        assert lines_of(later) == ["begun", "compiled here:"]


@pytest.mark.parametrize(
    "trouble",
    ["resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))", "sys.executable = '/bin/false'"],
    ids=["a full disk", "a process that fails"],
)
def test_what_another_process_cannot_leave_in_the_cache_is_compiled_here(tmp_path, trouble):
    with program(tmp_path, f"{trouble}\nfinish()") as running:
        assert lines_of(running)[-1] == "compiled here: judge running_maxima"


def test_a_compile_that_is_stopped_leaves_no_process_and_claims_no_end(tmp_path):
    code = """
from concurrent.futures import CancelledError
stop = threading.Event()
watch = compiling.Compiling(lambda notice: (print(notice), stop.set()))
try:
    compile_for(calls, stop)
except CancelledError:
    print(has_children(), watch.is_under_way, maxima[0])
"""
    with program(tmp_path, code) as running:
        assert lines_of(running) == ["begun", NOTICE, "False False 0"]


def test_with_no_folder_for_a_cache_it_compiles_here_and_can_still_be_stopped(tmp_path):
    code = """
from concurrent.futures import CancelledError
stop = threading.Event()
compiling.Compiling(lambda notice: stop.set())
try:
    compile_for(calls, stop)
except CancelledError:
    finish()
"""
    planned = program(tmp_path, code)
    (tmp_path / "cache").touch()
    (tmp_path / f"tickwise-kernels-{os.getuid()}").touch()
    planned.env["TMPDIR"] = str(tmp_path)
    with planned as running:
        assert lines_of(running)[-1] == "compiled here: judge running_maxima running_maxima"


def test_its_processes_end_when_a_program_is_killed(tmp_path):
    code = "compile_for([*calls, threading.Event().wait])"
    with program(tmp_path, code) as running:
        children = eventually(lambda: children_of(running.child.pid))
    eventually(lambda: not any(map(is_alive, children)))


def test_a_terminal_gets_a_bar_beside_the_commands_own_and_no_lines(tmp_path):
    code = """
from tickwise.cli.terminal import notice_compiling, progress_bar
notice_compiling()
with progress_bar("Backtesting", 1):
    finish()
"""
    planned, (screen, terminal) = program(tmp_path, code), pty.openpty()
    env, drawn = planned.env | {"TERM": "xterm"}, b""
    with subprocess.Popen(planned.command, env=env, stdout=terminal, stderr=terminal) as running:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as shown, suppress(OSError):  # as it is closed
            while more := shown.read(4096):
                drawn += more
    assert running.returncode == 0
    assert b"Compiling" in drawn
    assert b"Backtesting" in drawn
    assert b"% done" not in drawn


def test_warm_up_reaches_every_entry_of_the_engine():
    code = """if True:
        from tickwise_models.numeric.cache_files import CheckedCache
        declared, reached = set(), set()
        def noting(method, names):
            def noted(self, *arguments):
                result = method(self, *arguments)
                names.add(f"{self._py_func.__module__}.{self._py_func.__name__}")
                return result
            return noted
        CheckedCache.__init__ = noting(CheckedCache.__init__, declared)
        CheckedCache.load_overload = noting(CheckedCache.load_overload, reached)
        import runpy, tickwise.engine
        runpy.run_module("tickwise_models.compile", run_name="__main__")
        print(len(reached) > 15, *sorted(declared - reached))
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True\n"
