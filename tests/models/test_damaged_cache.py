"""A damaged file in the kernel cache costs a compile, and nothing else."""

import os
import subprocess
import sys

# It runs apart, because to load damaged machine code can end a process.
PRELUDE = """
import os, resource
from pathlib import Path
from tickwise_models.numeric import jit, tanh

def files(pattern):
    return sorted(Path(os.environ["NUMBA_CACHE_DIR"]).rglob(pattern))

def is_loaded(x=0.5):
    compiled = jit.entry(tanh.tanh)
    assert abs(compiled(x) - tanh.tanh(x)) < 1e-15
    return bool(compiled.stats.cache_hits)

assert not is_loaded() and is_loaded()
"""


def warnings_of(code, folder):
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    command = [sys.executable, "-c", PRELUDE + code]
    result = subprocess.run(command, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stderr.splitlines()


def test_a_damaged_index_or_data_file_is_compiled_again_once(tmp_path):
    code = """
damages = [
    lambda whole: b"",
    lambda whole: whole[: len(whole) // 2],
    lambda whole: whole[:512] + bytes(len(whole[512:4608])) + whole[4608:],
    lambda whole: whole[:600] + bytes([whole[600] ^ 1]) + whole[601:],
]
for pattern in ("*.nbc", "*.nbi"):
    for damage in damages:
        (path,) = files(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert not is_loaded() and is_loaded()
"""
    said = warnings_of(code, tmp_path)
    ending = "is damaged, so its kernel will be compiled again"
    assert [line.rpartition(".")[2] for line in said] == [f"nbc {ending}"] * 4 + [
        f"nbi {ending}"
    ] * 4


def test_the_file_of_another_signature_is_not_run(tmp_path):
    code = """
assert not is_loaded(1)
of_floats, of_integers = files("*.nbc")
of_floats.write_bytes(of_integers.read_bytes())
assert not is_loaded() and is_loaded() and is_loaded(1)
"""
    assert warnings_of(code, tmp_path) == []


def test_a_kernel_that_cannot_be_saved_still_runs(tmp_path):
    code = """
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
assert not is_loaded(1) and is_loaded()
"""
    (said,) = warnings_of(code, tmp_path)
    assert said.startswith("a kernel cannot be kept in")
    assert said.endswith("File too large")
