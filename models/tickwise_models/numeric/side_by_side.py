"""Compiles the entries that some calls need, on several cores at once.

Numba compiles one function at a time in a process. So other processes fill the cache, and this one
loads from it. Whatever they could not leave there, as on a full disk, is compiled here.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from types import FunctionType, ModuleType
from typing import TypeAlias

from . import compiling
from .cache_files import NotCached, cached_only
from .compile_process import CompileProcess

Call: TypeAlias = Callable[[], object]

_MOST_PROCESSES = 3  # each takes 400 MB, and more would only wait for the largest entry
_REPORT_SECONDS = 0.1
_LIBRARY = __name__.partition(".")[0]


@dataclass
class _Job:
    call: Call
    missing: NotCached
    size: int  # its kernels, and half as many again for the time that linking them takes
    done: int = 0


def compile_for(calls: Iterable[Call], stop: threading.Event | None = None) -> None:
    """Make each call, and compile what it needs. If `stop` is set meanwhile, raise CancelledError.

    The calls must not depend on each other. One that meets an entry that is not compiled yet is
    broken off, and made again later, on another thread.
    """
    stop = stop or threading.Event()
    jobs: list[_Job] = []
    processes: list[CompileProcess] = []
    with ExitStack() as stack:
        # With no folder for a cache, each call compiles at once, on this thread.
        stack.callback(compiling.on_kernel.reset, compiling.on_kernel.set(partial(_check, stop)))
        for call in calls:
            if missing := _first_missing(call):
                if not jobs:
                    stack.enter_context(compiling.under_way())
                if len(processes) < min(_cores(), _MOST_PROCESSES):
                    processes.append(stack.enter_context(closing(CompileProcess())))
                kernels = len(_reached(missing.function, set()))
                jobs.append(_Job(call, missing, kernels + kernels // 2))
        if jobs:
            stack.callback(compiling.report, None)
            _run(sorted(jobs, key=lambda job: -job.size), processes, stop)


def _run(jobs: list[_Job], processes: list[CompileProcess], stop: threading.Event) -> None:
    idle: SimpleQueue[CompileProcess] = SimpleQueue()
    for process in processes:
        idle.put(process)
    is_over = threading.Event()

    def finish(job: _Job) -> None:
        def on_kernel() -> None:
            _check(is_over)
            job.done = min(job.done + 1, job.size - 1)

        compiling.on_kernel.set(on_kernel)
        process, asked = idle.get(), set()
        try:
            missing: NotCached | None = job.missing
            while missing and missing.args not in asked:
                asked.add(missing.args)
                process.compile(missing, on_kernel)
                missing = _first_missing(job.call)
        finally:
            idle.put(process)
        if missing:
            job.call()
        job.done = job.size

    with ThreadPoolExecutor(len(processes), "compile") as threads:
        try:
            left = {threads.submit(finish, job) for job in jobs}
            while left:
                _check(stop)
                finished, left = wait(left, _REPORT_SECONDS)
                for future in finished:
                    future.result()
                compiling.report(sum(job.done for job in jobs) / sum(job.size for job in jobs))
        finally:
            is_over.set()
            threads.shutdown(wait=False, cancel_futures=True)
            for process in processes:
                process.kill()


def _check(stop: threading.Event) -> None:
    if stop.is_set():
        raise CancelledError


def _first_missing(call: Call) -> NotCached | None:
    try:
        with cached_only():
            call()
    except NotCached as missing:
        return missing
    return None


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _reached(function: FunctionType, found: set[FunctionType]) -> set[FunctionType]:
    """It and the kernels that it names, and so on. Their number tells how long a compile takes."""
    found.add(function)
    names = function.__code__.co_names
    named = [function.__globals__.get(name) for name in names]
    modules = [each for each in named if isinstance(each, ModuleType)]
    for each in named + [vars(module).get(name) for module in modules for name in names]:
        if isinstance(each, FunctionType) and each not in found and _LIBRARY in each.__module__:
            _reached(each, found)
    return found
