"""The context of one call of a public function.

It holds what every phase of the call must heed: the random state, the deadline, Ctrl-C,
the progress bar and the number of threads. Inner code asks for the `current` one, so none
of these can be left behind on the way down. Each thread has its own.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from npqn._core import checks
from npqn._core.progress import Progress, progress_bar


@dataclass(frozen=True)
class Context:
    rng: np.random.Generator
    #: Both are readings of `time.perf_counter`.
    started: float = field(default_factory=time.perf_counter)
    deadline: float = math.inf
    #: Once it is set, every run ends with its best point so far.
    interruption: threading.Event = field(default_factory=threading.Event)
    #: The same, for only those runs that have been handed to other threads.
    cancellation: threading.Event | None = None
    progress: Progress = field(default_factory=Progress)
    threads: int | None = None

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def interrupted(self) -> bool:
        cancelled = self.cancellation is not None and self.cancellation.is_set()
        return cancelled or self.interruption.is_set()

    @property
    def expired(self) -> bool:
        """Whether work that can be left out should be."""
        return self.interrupted or time.perf_counter() >= self.deadline

    def timed(self, time_limit: object) -> Self:
        """Return this context with a clock that starts now, and runs for some seconds."""
        seconds = math.inf if time_limit is None else time_limit
        seconds, now = checks.number("time_limit", seconds, ends="[]"), time.perf_counter()
        return replace(self, started=now, deadline=now + seconds)


_current: ContextVar[Context | None] = ContextVar("context", default=None)


def current() -> Context:
    """Return the context of the call in progress; outside a call, one without limits."""
    return _current.get() or Context(np.random.default_rng(0))


@contextmanager
def within(context: Context) -> Iterator[Context]:
    """Make a context the current one, for part of a call."""
    token = _current.set(context)
    try:
        yield context
    finally:
        _current.reset(token)


@contextmanager
def call(
    time_limit: object = None,
    rng: object = 0,
    progress: object = False,
    threads: object = None,
) -> Iterator[Context]:
    """Begin a public call, from the user's arguments of these names.

    Of a call that encloses it, such as the command's, it takes only the interruption.
    """
    outer = _current.get()
    context = Context(
        checks.generator(rng),
        interruption=outer.interruption if outer else threading.Event(),
        threads=None if threads is None else checks.integer("threads", threads),
    ).timed(time_limit)
    with (
        progress_bar(checks.flag("progress", progress), "iterations") as bar,
        within(replace(context, progress=bar)) as context,
    ):
        yield context
