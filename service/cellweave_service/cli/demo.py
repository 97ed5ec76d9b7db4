"""`cellweave demo`."""

from typing import Annotated

import typer


def demo(
    aps: Annotated[int, typer.Option(min=1, max=10_000, help="The size of the generated city.")] = 200,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same city.")] = 1,
) -> None:
    """Start a throwaway service, feed it a generated city over HTTP, and print what the plan gains."""
    from cellweave_service.demo import run_demo

    run_demo(aps, seed, typer.echo)
