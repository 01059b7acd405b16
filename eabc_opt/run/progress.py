"""A progress bar on standard error, or in a notebook's cell."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

REFRESH_SECONDS = 0.1
PLAIN_LINE_SECONDS = 30.0

Report = Callable[[], tuple[int, str]]  # how much is done, and a remark


@contextmanager
def progress_bar(total: int, report: Report) -> Iterator[Callable[..., None]]:
    """Yields a function to call as often as you like; with a notice, it prints that at once.

    A log file gets a line now and then.
    """
    from rich import progress as parts
    from rich.console import Console

    console = Console(stderr=True)
    bar = parts.Progress(
        parts.BarColumn(bar_width=24),
        parts.MofNCompleteColumn(),
        parts.TimeElapsedColumn(),
        parts.TimeRemainingColumn(),
        parts.TextColumn("{task.description}", markup=False),
        console=console,
        redirect_stdout=False,
        speed_estimate_period=600,
    )
    task = bar.add_task("", total=total, completed=report()[0])
    is_live = console.is_terminal or console.is_jupyter
    pause = REFRESH_SECONDS if is_live else PLAIN_LINE_SECONDS
    shown_at, cell = time.monotonic(), None
    if console.is_jupyter:  # rich's own live display needs ipywidgets there
        from IPython.display import display  # type: ignore[import-not-found, unused-ignore]

        cell = display(bar.make_tasks_table(bar.tasks), display_id=True)

    def show() -> None:
        done, remark = report()
        bar.update(task, completed=done, description=remark)
        if cell is not None:
            cell.update(bar.make_tasks_table(bar.tasks))

    def refresh(notice: str = "") -> None:
        nonlocal shown_at
        if notice:
            console.print(notice, markup=False, highlight=False, emoji=False, soft_wrap=True)
        if notice or time.monotonic() - shown_at >= pause:
            shown_at = time.monotonic()
            show()
            if not is_live:
                console.print(bar)

    with nullcontext() if console.is_jupyter else bar:
        try:
            yield refresh
        finally:
            show()
