"""The choice of instruction set, and control of the thread pools."""

import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from npqn._core import checks, machine
from npqn._core.context import current
from npqn.kernels import _parallel

#: The instruction sets that can run here, the fastest first.
ISAS = tuple(name for name in ("avx512", "avx2", "baseline") if _parallel.runs(name))


class Engine(NamedTuple):
    """How a kernel is to run."""

    isa: str
    threads: int


#: The engine of the call in progress, for code that also serves outside one.
current_engine: ContextVar[Engine | None] = ContextVar("current_engine", default=None)


def chosen_isa() -> str:
    forced = os.environ.get("NPQN_ISA")
    return checks.choice("NPQN_ISA on this machine", forced, ISAS) if forced else ISAS[0]


@functools.cache
def _blas_libraries() -> list[Any]:
    # The search takes milliseconds. By now NumPy and SciPy have loaded theirs.
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@functools.cache
def _blas_setters() -> list[Callable[[int], object]]:
    """From 3.8 on, threadpoolctl lets only the first thread that sets OpenBLAS's size do
    so again. Calls from any thread must, and none may lock the user out."""
    affixes = list(itertools.product(["", "scipy_"], ["", "64_", "_64"]))
    setters = []
    for library in _blas_libraries():
        names = (f"{start}openblas_set_num_threads{end}" for start, end in affixes)
        own = (getattr(library.dynlib, n) for n in names if hasattr(library.dynlib, n))
        shared = getattr(library, "threading_layer", None) == "pthreads"
        setters.append(
            next(own, library.set_num_threads) if shared else library.set_num_threads
        )
    return setters


@functools.cache
def _keep_freed_memory() -> None:
    """Have the allocator reuse the few megabytes that each iteration frees.

    glibc returns memory to the system until it has seen a larger block freed, and
    faulting it back in can cost more than the arithmetic. This block is never touched.
    """
    np.empty(30 << 20, dtype=np.uint8)


def _usable_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        cpus = _parallel.bound_cpus() or len(os.sched_getaffinity(0))
        return int(min(cpus, machine.cpu_quota()))
    return os.cpu_count() or 1


class _Pools:
    """Keeps BLAS serial for as long as any of our calls runs, in any thread.

    Our own threads each call BLAS, and its idle pools would spin against them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users: list[int] = []
        self._saved: list[int] = []

    def enter(self) -> None:
        with self._lock:
            if not self._users:
                self._saved = [library.num_threads for library in _blas_libraries()]
                self._set([1] * len(self._saved))
            self._users.append(threading.get_ident())

    def leave(self) -> None:
        with self._lock:
            self._users.remove(threading.get_ident())
            if not self._users:
                self._set(self._saved)

    def after_fork(self) -> None:
        """Only the forking thread lives on."""
        self._lock = threading.Lock()
        if self._users:
            self._users = [user for user in self._users if user == threading.get_ident()]
            if not self._users:
                self._set(self._saved)

    @staticmethod
    def _set(counts: list[int]) -> None:
        for setter, count in zip(_blas_setters(), counts, strict=True):
            setter(count)


_pools = _Pools()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pools.after_fork)


def _team(threads: int | None) -> int:
    available = _parallel.openmp_threads()
    if not available:
        return 1
    return min(available if threads is None else threads, _usable_cpus())


@contextmanager
def engine(threads: int | None = None) -> Iterator[Engine]:
    """Make our threads the only active pool, and put the settings back afterwards.

    By default there are as many as the current context asks for.
    """
    threads = current().threads if threads is None else checks.integer("threads", threads)
    _keep_freed_memory()
    chosen = Engine(chosen_isa(), _team(threads))
    # A serial build leaves the threading to BLAS.
    if ours := threads is not None or _parallel.openmp_threads():
        _pools.enter()
    token = current_engine.set(chosen)
    try:
        yield chosen
    finally:
        current_engine.reset(token)
        if ours:
            _pools.leave()


def running() -> Engine:
    """Return the engine that the public entry has started."""
    chosen = current_engine.get()
    assert chosen is not None
    return chosen


def info() -> dict[str, Any]:
    """Describe how the kernels run here.

    Returns
    -------
    dict
        ``isa``: the instruction set in use. ``threads``: how many threads large work
        gets by default. ``openmp``: whether this build has threads at all. ``blas``:
        the BLAS libraries that are loaded.

    Examples
    --------
    >>> sorted(npqn.kernels.info())
    ['blas', 'isa', 'openmp', 'threads']
    """
    libraries = {f"{lib.internal_api} {lib.version}" for lib in _blas_libraries()}
    return {
        "isa": chosen_isa(),
        "threads": _team(None),
        "openmp": _parallel.openmp_threads() > 0,
        "blas": ", ".join(sorted(libraries)) or "unknown",
    }
