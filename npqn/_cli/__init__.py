"""The `npqn` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import npqn
from npqn._cli import decompose, demo, info, reproduce

_COMMANDS = (demo, decompose, info, reproduce)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see `{self.prog} --help`)")


def _say(kind: str, message: object) -> None:
    print(f"npqn: {kind}:", *str(message).split(), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    parser = _Parser(prog="npqn", description="Fast CP and Tucker tensor decompositions.")
    parser.add_argument("--version", action="version", version=f"npqn {npqn.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.register(commands)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may be beyond its encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            options = parser.parse_args(arguments)
            options.run(options)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader has seen enough. Python's own last flush must not fail in turn.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        _say("error", str(error) or type(error).__name__)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
