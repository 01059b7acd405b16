"""The command that compares solvers."""

from pathlib import Path
from typing import Annotated

import typer

from eabc_opt.cli.common import INTERRUPTED, Against, Plot, Scheduler, cluster, remark
from eabc_opt.support.errors import InputError

METHOD_HELP = (
    "Repeat to compare: adaptive, eabc, constrained-abc, abc, pymoo:DE, pymoo:GA, pymoo:ISRES, "
    "pymoo:SRES, pymoo:PSO, pymoo:NSGA2, pymoo:SMSEMOA, "
    "scipy:de, scipy:slsqp, scipy:slsqp-scaled, scipy:cobyla, "
    "scipy:cobyqa, nlopt:cobyla, nomad, optuna:gp, cma, or your own module:factory. Parameters "
    "follow commas, as in eabc,n_sources=50. [default: eabc]"
)
PROBLEMS_HELP = (
    "Such as C01,C05-C08, cec2010, G01-G05, cec2006, bbob-constrained, bbob-constrained:f2, "
    "engineering, welded_beam, trusses, rough, generated or pymoo:g1. [default: cec2010]"
)


def bench(
    method: Annotated[list[str] | None, typer.Option(metavar="NAME", help=METHOD_HELP)] = None,
    problems: Annotated[list[str] | None, typer.Option(metavar="NAMES", help=PROBLEMS_HELP)] = None,
    dim: Annotated[
        list[str] | None, typer.Option(metavar="N", help="Numbers of variables. [default: 10,30]")
    ] = None,
    runs: Annotated[int, typer.Option(min=1, help="Runs per method and problem.")] = 25,
    max_evals: Annotated[
        int | None, typer.Option(min=1, help="The budget. [default: 20,000 per variable]")
    ] = None,
    evals_per_dim: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="A budget of N (D + 1), from a common start."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the first run.")] = 0,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Also run each method with a parameter changed."),
    ] = None,
    against: Against = None,
    plot: Plot = None,
    complexity: Annotated[bool, typer.Option(help="Also measure T1 and T2.")] = True,
    workers: Annotated[int, typer.Option(min=1, help="Local processes.")] = 1,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep runs, tables and plots here, and resume from it."),
    ] = None,
) -> None:
    """Compare solvers under the CEC'2010 protocol, or by data profiles."""
    sizes = " ".join(dim or ["10,30"]).replace(",", " ").split()
    if not all(size.isdecimal() for size in sizes):
        raise InputError(
            f"--dim takes whole numbers, as in 10 or 10,30, but got {' '.join(sizes)}."
        )
    from eabc_opt.bench import compare

    try:
        with cluster(scheduler) as client:
            comparison = compare(
                method or "eabc",
                problems or "cec2010",
                dim=[int(size) for size in sizes],
                runs=runs,
                max_evals=max_evals,
                evals_per_dim=evals_per_dim,
                seed=seed,
                sweep=sweep or (),
                against=against or (),
                plot=plot or (),
                complexity=complexity,
                out=out,
                workers=workers,
                executor=client,
                progress=True,
            )
    except KeyboardInterrupt:
        remark("Interrupted." + (" Run the same command again to go on." if out else ""))
        raise typer.Exit(INTERRUPTED) from None
    print(comparison)
    remark(f"\nWrote {out / 'report.html'}" if out else "\nPass --out DIR to keep runs and plots.")
