"""``eabc check``: one simulation, and all that helps to get a job file right."""

import shlex
import shutil
from typing import TYPE_CHECKING

from eabc_opt.cli.common import SHOWN_LINES, JobPath
from eabc_opt.support.errors import InputError

if TYPE_CHECKING:
    from eabc_opt.simulator.program import Simulation
    from eabc_opt.simulator.reading.values import Reading

SHOWN_NAMES = 40


def check(job_path: JobPath) -> None:
    """Run one simulation and show what was read from it."""
    from eabc_opt.report.table_formats import Table, printable
    from eabc_opt.simulator import load_job
    from eabc_opt.simulator.check import try_job

    trial = try_job(load_job(job_path))
    simulation, code = trial.simulation, trial.simulation.ending.exit_code
    print(
        Table("Point", ["variable", "value"], [*map(list, trial.params.items())], digits=8).text()
    )
    print(f"\nCommand: {printable(shlex.join(simulation.command))}")
    print(f"Exit code: {'none, it timed out' if code is None else code}\n")
    _show_values("Values", "output", trial.wanted, simulation)
    if trial.others:
        print()
        _show_values(
            "Other names that a limit could use", "name", trial.others[:SHOWN_NAMES], simulation
        )
        if len(trial.others) > SHOWN_NAMES:
            print(f"and {len(trial.others) - SHOWN_NAMES} more")
    for source, labels in trial.columns.items():
        print(f"\nColumns in {source}: {printable(', '.join(labels[:SHOWN_NAMES]))}")
    for name, reading in trial.tables.items():
        _show_table(name, reading)
    if not simulation.failure:
        shutil.rmtree(simulation.folder, ignore_errors=True)
        print(f"\nEvery value {'that the goal needs ' * bool(trial.tables)}was found.")
        return
    for stream in simulation.printed.streams:
        if lines := stream.tail.replace("\0", "").strip().splitlines()[-SHOWN_LINES:]:
            print(f"\nThe end of {stream.name}:", *(printable(s[:200]) for s in lines), sep="\n  ")
    sentences = [
        f"The simulation failed: {simulation.failure.message}.",
        *map(printable, trial.hints),
    ]
    raise InputError(" ".join([*sentences, f"Its folder is {simulation.folder}"]))


def _show_values(title: str, heading: str, names: list[str], simulation: "Simulation") -> None:
    from eabc_opt.report.table_formats import Table

    printed = simulation.printed
    readings, values = printed.readings | printed.curves, dict[str, float | str](printed.values)
    for stem, reading in printed.curves.items():
        curve = reading.curve or []
        values[stem] = f"{len(curve):,} entries: {curve[0]:.8g} ... {curve[-1]:.8g}"
    rows = [
        [name, values.get(name, "missing"), *((r.source, r.line) if r else ("", ""))]
        for name, r in zip(names, map(readings.get, names), strict=True)
    ]
    print(Table(title, [heading, "value", "from", "line"], rows, digits=8).text())


def _show_table(name: str, reading: "Reading") -> None:
    from eabc_opt.report.table_formats import Table, printable

    heading, *rows = (row[:SHOWN_NAMES] for row in reading.excerpt)
    width = max(map(len, rows))
    lines = [f"The table of {name} in {reading.source}, as it was read:", *heading]
    print("", *(printable(line.expandtabs().rstrip()[:200]) for line in lines), sep="\n")
    cells = [[cell[:40] for cell in row] + [""] * (width - len(row)) for row in rows]
    print(Table("Its cells by place:", [str(k + 1) for k in range(width)], [*cells]).text())
    print(
        printable(f"No value: {reading.doubt.removesuffix('.')}."),
        'To name a column by its place, write { after = "a text in its title", column = 2 }.',
        sep="\n",
    )
