"""Imports the models while a file is read, which Arrow does mostly without the GIL."""

import gc
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module

_SWITCH_SECONDS = 1e-4  # the reader takes the GIL back hundreds of times, and would wait 5 ms each


@contextmanager
def importing_meanwhile(module: str) -> Iterator[None]:
    with ThreadPoolExecutor(1) as thread:
        importing = thread.submit(_import, module)
        yield
        importing.result()


def _import(module: str) -> None:
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.disable()  # it would walk the libraries' many objects in vain
    try:
        import_module(module)
    finally:
        gc.freeze()
        gc.enable()
        sys.setswitchinterval(usual)
