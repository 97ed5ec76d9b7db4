"""The progress bar of the commands that run planners."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cellweave import Progress


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None] | None]:
    """A bar on a terminal, which leaves no trace. Logs and pipes get nothing."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.TextColumn("{task.description}", markup=False), progress.BarColumn())
    with progress.Progress(*columns, progress.TimeElapsedColumn(), console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("loading the planner (a first run compiles it)", total=None)
        yield lambda step: bar.update(task, description=step.stage, completed=step.fraction, total=1)
