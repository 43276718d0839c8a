"""A Python process that compiles entries into the cache for the one that started it.

It is given an entry and its signature, and answers with a byte for each kernel and a last one for
the entry. Unlike a process of `multiprocessing`, it never imports the user's program.
"""

import inspect
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue
from typing import Any

from . import compiling
from .cache_files import NotCached
from .jit import entry

_KERNEL, _ENTRY = b".", b"\n"
_PROGRAM = f"import gc; gc.disable(); from {__name__} import serve; serve()"


class CompileProcess:
    """Its failures are not reported: the caller finds the entry missing, and compiles it itself."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        if getattr(sys, "frozen", False) or not sys.executable:  # there is no Python to start
            return
        path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for its owner, which then ends it
            )

    def compile(self, missing: NotCached, on_kernel: Callable[[], object]) -> None:
        if not (self._process and self._process.stdin and self._process.stdout):
            return
        # Packed twice, so that the thread that reads it has nothing to import.
        order = missing.function.__module__, missing.function.__name__, missing.signature
        with suppress(OSError):
            pickle.dump(pickle.dumps(order), self._process.stdin)
            while (answer := self._process.stdout.read(1)) not in (_ENTRY, b""):
                if answer == _KERNEL:
                    on_kernel()

    def kill(self) -> None:
        """Any thread may call it, and a `compile` then returns."""
        if self._process:
            self._process.kill()

    def close(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()


def serve() -> None:
    """What the process runs. It ends with its input, and so with its owner, however that ends."""
    orders: SimpleQueue[bytes] = SimpleQueue()

    def read_orders() -> None:
        try:
            with open(sys.stdin.fileno(), "rb", closefd=False) as given:
                while True:
                    orders.put(pickle.load(given))
        finally:
            os._exit(0)

    threading.Thread(target=read_orders, daemon=True).start()
    compiling.on_kernel.set(lambda: os.write(sys.stdout.fileno(), _KERNEL))
    while True:
        module, name, signature = pickle.loads(orders.get())
        compiled: Any = entry(inspect.unwrap(getattr(import_module(module), name)))
        compiled.compile(signature)
        os.write(sys.stdout.fileno(), _ENTRY)
