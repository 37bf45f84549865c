"""`npqn cp`, `npqn tucker`, `npqn parafac2` and `npqn ranks`: fit models."""

import argparse
from functools import partial
from typing import Any

import npqn
from npqn._cli import fitting, job, outputs, preparing, source
from npqn._cli.fitting import CONSTRAINTS, FIXED, LOSS, MODES, SCAN, integers
from npqn._core import checks


def register(commands: Any) -> None:
    parser = _command(
        commands,
        "cp",
        "fit a CP (PARAFAC) model",
        "--rank 3 --out model.npz --plot factors.png",
    )
    parser.add_argument(
        "--rank", type=int, required=True, metavar="R", help="number of components"
    )
    fitting.add_options(parser, CONSTRAINTS | LOSS | FIXED)
    outputs.add_options(parser, "the model", "its factors", ["plot", "report"])
    parser.set_defaults(run=_run_cp)

    parser = _command(
        commands, "tucker", "fit a Tucker model", "--ranks 5,5,3 --out model.xlsx"
    )
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument(
        "--ranks", type=integers, metavar="R1,R2,...", help="one for all modes, or one each"
    )
    size.add_argument(
        "--max-error", type=float, metavar="E", help="choose ranks for this relative error"
    )
    parser.add_argument("--modes", **MODES, help="decompose only these, by name or from 0")
    fitting.add_options(parser, fitting.NONNEGATIVE_TUCKER)
    outputs.add_options(parser, "the model", "its factors")
    parser.set_defaults(run=_run_tucker)

    parser = _command(
        commands,
        "parafac2",
        "fit a PARAFAC2 model, to slices whose rows shift or differ",
        "--rank 3 --report model.html",
    )
    parser.add_argument(
        "--rank", type=int, required=True, metavar="R", help="number of components"
    )
    fitting.add_options(parser, CONSTRAINTS, without=["sweep"])
    outputs.add_options(parser, "the model", "its factors")
    parser.set_defaults(run=_run_parafac2)

    parser = _command(
        commands,
        "ranks",
        "compare ranks, and suggest one",
        "--max-rank 6 --nonnegative --report study.html",
    )
    parser.add_argument(
        "--max-rank", type=int, required=True, metavar="R", help="try 1 to R"
    )
    fitting.add_options(parser, CONSTRAINTS | LOSS | SCAN)
    outputs.add_options(parser, "the suggested model", "the scan", ["report"])
    parser.set_defaults(run=_run_ranks)


def _command(
    commands: Any, name: str, purpose: str, example: str
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=purpose,
        description=purpose,
        epilog=f"example: npqn {name} data.mat {example}",
        allow_abbrev=False,
    )
    source.add_options(parser)
    preparing.add_options(parser)
    return parser


def _run_cp(options: argparse.Namespace) -> None:
    job.run(options, partial(npqn.cp, rank=options.rank))


def _run_tucker(options: argparse.Namespace) -> None:
    ranks = options.ranks[0] if options.ranks and len(options.ranks) == 1 else options.ranks
    size = {"ranks": ranks, "max_error": options.max_error, "modes": options.modes}
    job.run(options, partial(npqn.tucker, **size))


def _run_parafac2(options: argparse.Namespace) -> None:
    job.run(options, partial(npqn.parafac2, rank=options.rank), ragged=True)


def _run_ranks(options: argparse.Namespace) -> None:
    ranks = range(1, checks.integer("--max-rank", options.max_rank) + 1)
    job.run(
        options,
        partial(npqn.scan_ranks, ranks=ranks),
        getattr(options, "model", "") == "parafac2",
    )
