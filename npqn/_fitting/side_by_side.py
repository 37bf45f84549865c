"""Independent pieces of one call, run in several threads with a repeatable outcome."""

import contextvars
import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

from npqn._core.context import current, within

T = TypeVar("T")


def side_by_side(tasks: Iterator[Callable[[], T]], width: int) -> Generator[T, None, None]:
    """Run up to `width` tasks at a time in the current context, and yield in their order.

    A task is drawn, in the caller's thread, just when the one `width` places before it has
    been handled. So it may build on the outcomes up to that one, whatever the timing.
    Close the generator to end the tasks that are running; it waits for them.
    """
    if width == 1:
        yield from (task() for task in tasks)
        return
    cancellation = threading.Event()
    context = replace(current(), cancellation=cancellation)

    def run(task: Callable[[], T]) -> T:
        with within(context):
            return task()

    running: deque[Future[T]] = deque()
    with ThreadPoolExecutor(width, "npqn") as pool:
        try:
            while True:
                for task in itertools.islice(tasks, width - len(running)):
                    running.append(pool.submit(contextvars.copy_context().run, run, task))
                if not running:
                    return
                yield running.popleft().result()
        finally:  # as on Ctrl-C, which only the caller's thread sees
            cancellation.set()
