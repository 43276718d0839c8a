"""Loads the models while a file is read, which Arrow does mostly without the GIL."""

import gc
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module

_SWITCH_SECONDS = 1e-4  # the reader takes the GIL back hundreds of times, and would wait 5 ms each


@contextmanager
def loading_meanwhile() -> Iterator[None]:
    """Nothing is compiled yet, so that a fault in the file is told at once."""
    # The reader comes first, or it would wait for the GIL. So do the packages that pandas shares
    # with the models: two threads that import one package at once can deadlock.
    for name in ("..files", "numpy.ma", "numpy.random"):
        import_module(name, __package__)
    with ThreadPoolExecutor(1) as thread:
        loading = thread.submit(_load)
        yield
        loading.result()


def _load() -> None:
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.disable()  # it would walk the libraries' many objects in vain
    try:
        from tickwise_models.forecaster import load_compiled

        import_module("..studies.backtest.run", __package__)
        load_compiled()
    finally:
        gc.freeze()
        gc.enable()
        sys.setswitchinterval(usual)
