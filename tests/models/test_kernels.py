"""The hand-written kernels, and what is true of every compiled one."""

import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.errors import NumbaError

from support.answers import assert_holds
from support.processes import tickwise_command
from support.series import predictable, write_csv
from tickwise_models.numeric import ridge
from tickwise_models.numeric.blocks import BlockAllocator
from tickwise_models.numeric.compiling import NOTICE
from tickwise_models.numeric.jit import entry
from tickwise_models.numeric.lanes import dot, multiply, subtract_outer
from tickwise_models.numeric.tanh import tanh
from tickwise_models.options import RidgeOptions


@entry
def use_lanes(matrix, vector, products):
    multiply(matrix, vector, products)
    for i in range(len(vector)):
        products[i] += 1e12 * (products[i] - dot(matrix[i], vector))  # they agree to the bit
    subtract_outer(matrix, vector, 1.5)


@pytest.mark.parametrize("length", range(10))
def test_lanes_equal_numpy_and_stay_inside_their_arrays(length):
    def views(memory):
        vector, products = memory[1 : length + 1], memory[length + 2 : 2 * length + 2]
        return memory[2 * length + 3 : -1].reshape(length, length), vector, products

    found = np.random.default_rng(length).normal(size=length**2 + 2 * length + 4)
    expected = found.copy()
    matrix, vector, products = views(expected)
    products[:] = matrix @ vector
    matrix[:] = (matrix - np.outer(vector, vector)) * 1.5
    use_lanes(*views(found))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14)


def test_tanh_is_exact_to_rounding():
    x = np.r_[np.linspace(-30, 30, 2001), 1e-300, -1e300, np.inf]
    np.testing.assert_allclose(list(map(entry(tanh), x)), np.tanh(x), rtol=2e-15)


def test_a_plain_jitted_function_can_call_a_kernel_that_calls_others():
    @numba.njit
    def fit(state, x):
        for _ in range(500):
            ridge.learn(state, 0, x, 3.0, 1.0)
        return ridge.predict(state, 0, x)

    assert fit(ridge.new_ridge(RidgeOptions(penalty=1e-3), 2), np.ones(2)) == pytest.approx(3, 1e-4)


def test_a_kernel_that_allocates_does_not_compile():
    with pytest.raises((NumbaError, RuntimeError), match="NRT"):
        entry(lambda count: np.zeros(count).sum())(3)


def test_a_cache_that_cannot_be_written_is_copied_and_used(tmp_path):
    """Root can write anywhere, so the refusal is made where a read-only disk would make it."""
    code = """if True:
        import sys, tempfile
        from tickwise_models.numeric import jit, tanh
        if sys.argv[1] == "read-only":
            usual = tempfile.TemporaryFile
            def refuse(dir):
                if "in-image" in str(dir):
                    raise PermissionError
                return usual(dir=dir)
            tempfile.TemporaryFile = refuse
        compiled = jit.entry(tanh.tanh)
        compiled(1.0)
        print(sum(compiled.stats.cache_hits.values()), "in-image" in compiled.stats.cache_path)
    """
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "in-image"), "TMPDIR": str(tmp_path)}
    runs = [
        subprocess.check_output([sys.executable, "-c", code, way], env=env)
        for way in ("", "read-only")
    ]
    assert runs == [b"0 True\n", b"1 False\n"]


def test_with_the_compiler_off_the_kernels_run_as_python_and_agree(tmp_path):
    path = write_csv(tmp_path / "A.csv", predictable(260))

    def summary(**more):
        command = tickwise_command("backtest", path, "--json", "--models=fuzzy,esn,ridge,tree")
        return json.loads(subprocess.check_output(command, env=os.environ | more))

    assert_holds(summary(NUMBA_DISABLE_JIT="1"), summary())


def test_a_compile_is_announced_and_a_load_from_the_cache_is_not(tmp_path):
    code = """if True:
        from tickwise_models.numeric import compiling, jit, tanh
        watch = compiling.Compiling(lambda notice: print(notice, watch.is_under_way))
        jit.entry(tanh.tanh)(1.0)
        assert not watch.is_under_way
    """
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], env=env) for _ in range(2)
    )
    assert (first, second) == (f"{NOTICE} True\n".encode(), b"")


def test_a_block_is_used_again_only_once_no_view_of_it_is_left():
    blocks, ones = BlockAllocator(4), np.ones(4, np.uint64)
    view = np.ndarray(2, float, blocks.copy_of(ones), 8)[1:]
    address, held = view.ctypes.data - 16, [blocks.copy_of(2 * ones) for _ in range(20)]
    assert view.view(np.uint64) == 1
    assert len({address, *(block.ctypes.data for block in held)}) == 21
    del view
    assert blocks.copy_of(ones).ctypes.data == address
