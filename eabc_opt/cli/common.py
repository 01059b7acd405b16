"""What several commands share."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eabc_opt.support.errors import InputError

if TYPE_CHECKING:
    from eabc_opt.run.run import Run

INTERRUPTED = 130
OUTAGE = 75  # EX_TEMPFAIL of sysexits.h: try again later
CONNECT_SECONDS = 10
SHOWN_LINES = 15

JobPath = Annotated[Path, typer.Argument(metavar="JOB", help="The job file (TOML).")]
JobStudy = Annotated[
    Path | None, typer.Option(help="The study file. [default: JOB with the ending .eabc]")
]
At = Annotated[
    str | None,
    typer.Option(
        help="The design: best or a simulation's id, and then changes, as in best,h=0.46."
    ),
]
Workers = Annotated[int | None, typer.Option(min=1, help="Simulations at once.")]
Out = Annotated[Path | None, typer.Option(help="The file to write. [default: standard output]")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Against = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Add someone else's runs, in the layout of runs.csv."),
]
Plot = Annotated[
    list[str] | None,
    typer.Option(metavar="NAMES", help="Plot these problems. [default: C09,C10,C14,C15,C17,C18]"),
]


def remark(text: str) -> None:
    """To standard error, so that standard output can be redirected to a file."""
    sys.stdout.flush()  # a batch queue's log has both, and in this order
    print(text, file=sys.stderr)


def say_what_changed(run: "Run") -> None:
    if run.changes:
        print(run.changes)


def require_not_input(out: Path | None, *inputs: Path) -> None:
    """An output must not replace a file that the command reads, nor any study."""
    if out is None:
        return
    is_precious = any(out.resolve() == path.resolve() for path in inputs)
    if out.is_file() and not is_precious:
        from eabc_opt.study.database import is_meant_as_study

        is_precious = is_meant_as_study(out)
        is_precious |= any(path.exists() and out.samefile(path) for path in inputs)
    if is_precious:
        raise InputError(f"Writing to {out} would destroy it. Choose another name.")


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A Dask client, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install eabc-opt with the extra [dask]."
        ) from None
    for name in ("distributed", "distributed.client"):  # we report in one line
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client
