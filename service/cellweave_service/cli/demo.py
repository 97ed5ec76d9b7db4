"""`cellweave demo`."""

import sys
from typing import Annotated

import typer

UNWATCHED_ROUNDS = 3


def demo(
    aps: Annotated[int, typer.Option(min=1, max=1000, help="The size of the simulated town.")] = 64,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same town.")] = 1,
    rounds: Annotated[
        int | None,
        typer.Option(
            min=0,
            help="How many rounds follow the first plan.",
            show_default=f"until Ctrl-C on a terminal, otherwise {UNWATCHED_ROUNDS}",
        ),
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="For the console; 0 picks a free one.")] = 0,
) -> None:
    """Run a throwaway service for a simulated town, and print a link to its live console."""
    from cellweave_service.demo.loop import run_demo

    if rounds is None and not sys.stdout.isatty():
        rounds = UNWATCHED_ROUNDS
    run_demo(aps, seed, port, rounds, typer.echo)
