"""What every fitting command does, from reading the data to writing the results."""

import argparse
import contextlib
import dataclasses
import json
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import npqn
from npqn._cli import fitting, outputs, preparing, source
from npqn._core.context import call
from npqn._core.warning import warn
from npqn._fitting.results.base import Decomposition
from npqn.prepare._scatter import RIDGES, has_ridges


def run(options: argparse.Namespace, fit: Callable[..., Any], ragged: bool = False) -> None:
    """`fit` takes the data and the library's options. Ctrl-C ends it, and not the rest."""
    outputs.check(options)
    given = fitting.given(options)
    X, mask = preparing.read(options, given.pop("mask", None), ragged)
    if options.scatter is None and has_ridges(X, mask):
        warn(f"{RIDGES}: try --scatter 15.")
    with source.opened(X, options) as X, call() as context, _gentle(context.interruption):
        found = fit(X, mask=mask, **given)
        scan = found if isinstance(found, npqn.RankScan) else None
        result = scan.results[scan.suggested] if scan else found
        outputs.write(options, result, scan, X, mask)
        told = "suggested", "candidates", "reason", "table"
        facts = summary(result) | {name: getattr(scan, name) for name in told if scan}
        print(json.dumps(facts) if options.json else scan or result)


@contextlib.contextmanager
def _gentle(interruption: threading.Event) -> Iterator[None]:
    """Have the first Ctrl-C set the event, in place of raising an exception."""

    def stop(*_: object) -> None:
        interruption.set()
        signal.signal(signal.SIGINT, before)
        print(
            "\nnpqn: stopping with the best model so far; Ctrl-C again abandons it",
            file=sys.stderr,
        )

    before = signal.getsignal(signal.SIGINT)
    if (
        before is not signal.default_int_handler
        or threading.current_thread() is not threading.main_thread()
    ):
        yield  # Ctrl-C is not ours to handle
        return
    signal.signal(signal.SIGINT, stop)
    try:
        yield
        if interruption.is_set():
            raise KeyboardInterrupt
    finally:
        signal.signal(signal.SIGINT, before)


def summary(result: Decomposition) -> dict[str, Any]:
    fields = (
        "shape",
        "dims",
        "relative_error",
        "objective",
        "status",
        "converged",
        "message",
    )
    facts = {
        name: getattr(result, name) for name in (*fields, "n_iter", "n_eval", "seconds")
    }
    facts["findings"] = [dataclasses.asdict(each) for each in result.findings]
    facts["start_errors"] = result.start_errors.tolist()
    return facts | result._summary()
