"""The ``eabc`` command: argument parsing and printing only.

Commands import what they need when they run, so that ``eabc --help`` is quick.
"""

import atexit
import gc
import os
import signal
import sys
import warnings
from concurrent.futures import BrokenExecutor
from typing import Annotated

import typer

from eabc_opt import __version__
from eabc_opt.cli import benchmarks, check, simulations, studies, tables
from eabc_opt.cli.common import INTERRUPTED, remark
from eabc_opt.support.errors import InputError

# Imports make many objects and no garbage, so the command looks for it after this many new ones.
GARBAGE_THRESHOLD = 50_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(check.check, simulations.run, simulations.sweep, tables.ask, tables.tell, tables.import_),
    *(simulations.cancel, studies.status, studies.explain, studies.export, studies.report),
    benchmarks.bench,
):
    app.command(command.__name__.removesuffix("_"))(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"eabc-opt {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Constrained black-box optimisation: drive a simulator, or compare algorithms."""


def main() -> None:
    """Run the command. A user's mistake ends in one message and exit code 1."""
    gc.set_threshold(GARBAGE_THRESHOLD)
    atexit.register(gc.freeze)  # else the exit would search every module for garbage
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    for name in ("SIGHUP", "SIGQUIT"):  # Windows lacks them, and nohup has us ignore them
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: remark(f"Warning: {message}")
            app(prog_name="eabc")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        where = f": {error.filename}" if error.filename else ""
        sys.exit(f"Error: {str(error.strerror or error).removesuffix('.')}{where}.")
    except BrokenExecutor:
        sys.exit("Error: a worker process died. What was finished is kept; run the command again.")
    except InputError as error:
        sys.exit(f"Error: {error}")
