"""The `npqn` command."""

import argparse
import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import npqn
from npqn._cli import decompose, demo, info, reproduce, transform

_COMMANDS = (demo, decompose, transform, info, reproduce)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see `{self.prog} --help`)")


def _say(kind: str, message: object) -> None:
    print(f"npqn: {kind}:", *str(message).split(), file=sys.stderr)


def _flush_or_discard() -> None:
    """Empty the output's buffer, so that Python's own last flush cannot fail in turn."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    parser = _Parser(prog="npqn", description="Fast tensor decompositions.")
    parser.add_argument("--version", action="version", version=f"npqn {npqn.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.register(commands)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may be beyond its encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    typed = sys.argv[1:] if arguments is None else arguments
    options = argparse.Namespace(command=shlex.join(["npqn", *typed]), warned=[])

    def show(message: object, *_: object, **__: object) -> None:
        options.warned.append(str(message))  # for a report
        _say("warning", message)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = show
            parser.parse_args(typed, options)
            options.run(options)
            sys.stdout.flush()
    except BrokenPipeError:  # the reader has seen enough
        _flush_or_discard()
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        _say("error", str(error) or type(error).__name__)
        _flush_or_discard()
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
