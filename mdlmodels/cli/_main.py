"""Arguments, errors and warnings. Nothing heavy is imported until a command runs."""

import argparse
import io
import os
import shlex
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NoReturn

from mdlmodels import __version__
from mdlmodels._errors import MDLError
from mdlmodels.cli._wording import in_cli_words
from mdlmodels.io import SIZE_LIMIT_MB

_FAMILIES: tuple[str, ...] = (
    "discounting",
    "risk",
    "social",
    "intertemporal-choice",
    "lottery-choice",
)
_FAMILIES += ("ols", "logit", "probit", "poisson", "negbin")
#: A command takes over the warnings of the process, so two must not overlap.
_ONE_COMMAND = threading.RLock()
_TERMS = """\
terms of the formula, in order:
  discounting           weight ~ delay
  risk                  ce ~ p + x + z [+ endowment]
  social                strategy ~ 1
  intertemporal-choice  second ~ x1 + t1 + x2 + t2
  lottery-choice        second ~ p1 + x1 + z1 + p2 + x2 + z2
  ols, logit, probit,   any formula of statsmodels, with
  poisson, negbin       one --formula for each rival

lottery(p1, x1, p2, x2, ...) may stand for p + x + z, with any number of outcomes.
interval(low, high) may stand for weight or ce, if only those ends are known.
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def _end(text: str) -> float | str | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        return text


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mdlmodels", description="Compare economic theories by MDL, AIC, BIC and CV."
    )
    parser.add_argument("--version", action="version", version=f"mdlmodels {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    compare = commands.add_parser(
        "compare",
        help="compare a family's theories on a data file",
        description="Compare a family's theories on a data file, or on a synthetic example.",
        epilog=_TERMS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = compare.add_argument
    add(
        "file",
        nargs="?",
        metavar="FILE",
        help=f"text, z-Tree, Excel, Stata, SPSS or Parquet, up to {SIZE_LIMIT_MB} MB",
    )
    add("--family", choices=_FAMILIES, metavar="F", help="the theories to compare; see below")
    add("--formula", action="append", help='for example "weight ~ delay"')
    add(
        "--model",
        action="append",
        default=[],
        metavar="FILE:CLASS",
        help="add a theory of your own, as in theory.py:Power, or a built-in one by name",
    )
    unit = compare.add_mutually_exclusive_group()
    unit.add_argument(
        "--groups", metavar="COLUMN", help="rows that cross-validation holds out together"
    )
    unit.add_argument(
        "--by",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="fit and classify each group on its own",
    )
    add(
        "--method",
        "--m",  # --model would make this abbreviation ambiguous
        choices=("fia", "nml"),
        help="COMP by Rissanen's approximation, or the NML itself",
    )
    add("--folds", type=int, default=5, metavar="N", help="default 5; 0 skips cross-validation")
    add(
        "--steps",
        type=int,
        metavar="N",
        help="outcomes were recorded on N steps; sets sigma's floor",
    )
    add(
        "--sigma",
        nargs="+",
        type=float,
        metavar="S",
        help="fix the noise, or give a floor and a ceiling",
    )
    add("--weighting", metavar="W", help="prelec (default), goldstein-einhorn or tversky-kahneman")
    add(
        "--alternatives",
        nargs=2,
        metavar=("FIRST", "SECOND"),
        help="how choices are coded; default 0 1",
    )
    add("--utility", choices=("power", "crra", "cara"), help="of lottery choices; default power")
    add(
        "--contextual",
        action="store_true",
        default=None,
        help="scale the noise by each pair's range of utility",
    )
    add("--noise", choices=("logit", "probit"), help="of choices; default logit")
    add("--lapse", action="store_true", default=None, help="add a rate of choices made at random")
    add("--cuts", nargs="+", type=float, metavar="C", help="the ends that intervals could have")
    add(
        "--censored",
        nargs=2,
        type=_end,
        metavar=("LOW", "HIGH"),
        help="each a number, a column, or none",
    )
    add(
        "--types",
        type=int,
        metavar="K",
        help="with --by: compare pooling, 2 to K types, and a fit for each group",
    )
    add(
        "--per-model",
        action="store_true",
        help="with --by: --out gets the counts by model, not the groups",
    )
    add("--freq-weights", metavar="COLUMN", help="how many observations each row stands for")
    add("--sheet", metavar="NAME", help="a workbook's sheet or z-Tree's table, if in doubt")
    add(
        "--summaries",
        choices=("refuse", "drop", "keep"),
        default="refuse",
        help="rows that look like means or totals; default refuse",
    )
    add("--keep-rows", action="store_true", help="skip no title, row of units or footer")
    add("--encoding", metavar="NAME", help="of a text file, if neither UTF nor Windows-1252")
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help=". or , where the numbers leave it open",
    )
    replicate = commands.add_parser(
        "replicate",
        help="recompute the paper's tables",
        description="Recompute the tables of Cueva (2026), beside the published values.",
    )
    replicate.add_argument("--quick", action="store_true", help="use fewer simulations")
    for command in (compare, replicate):
        command.add_argument("--seed", type=int, default=0, metavar="N", help="default 0")
        command.add_argument(
            "--jobs", type=int, default=1, metavar="N", help="workers; -1 for all cores"
        )
        command.add_argument(
            "--out", metavar="PATH", help="also write .tex, .docx, .md, .csv or an .html report"
        )
    return parser


def _say(kind: str, message: Any) -> None:
    line = in_cli_words(" ".join(str(message).split()))
    with suppress(BrokenPipeError):
        print(f"mdlmodels: {kind}: {line}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    # argparse would take -inf for an option, and float() ignores the space.
    words = [
        f" {word}" if word.lower() == "-inf" else word
        for word in (sys.argv[1:] if argv is None else argv)
    ]
    arguments = _parser().parse_args(words)
    arguments.typed = shlex.join(["mdlmodels", *(word.lstrip() for word in words)])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _ONE_COMMAND, warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            say_once = cache(partial(_say, "warning"))
            warnings.showwarning = lambda message, *_, **__: say_once(str(message))
            if arguments.command == "compare":
                from mdlmodels.cli._compare import run
            else:
                from mdlmodels.cli._replicate import run
            run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return 130
    except BrokenPipeError:  # a reader such as head has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except (MDLError, ImportError) as error:
        _say("error", error)
        return 1
    except MemoryError:
        _say("error", "out of memory. Use fewer rows, or fewer --jobs.")
        return 1
    return 0
