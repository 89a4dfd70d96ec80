import sys
from pathlib import Path
from typing import Annotated

import typer

from app import clock
from app.validation.cases import reference_sources, run_cases
from app.validation.report import as_markdown, summary
from engine import InputError

commands = typer.Typer()


@commands.command()
def validate(
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file for the report, which is Markdown.")
    ] = None,
) -> None:
    """Run the reference cases on this installation, and write a report."""
    output = output or Path(f"dosepath-validation-{clock.now():%Y%m%dT%H%M%SZ}.md")
    try:
        # Opened first, so that a bad path is known before the cases have taken their time.
        file = output.open("x", encoding="utf-8")
    except OSError as error:
        raise InputError("output", f"Cannot write {output}: {error.strerror}.") from None
    with file:
        outcomes = list(run_cases(reference_sources()))
        file.write(as_markdown(outcomes))
    differing = [outcome for outcome in outcomes if not outcome.agrees]
    for outcome in differing:
        paths = [comparison.expected.path for comparison in outcome.comparisons if not comparison.agrees]
        print(f"{outcome.case.id} differs in {', '.join(paths)}.", file=sys.stderr)
    print(f"{summary(outcomes)} The report is {output}.")
    raise typer.Exit(1 if differing else 0)
