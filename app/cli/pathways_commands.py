from pathlib import Path
from typing import Annotated

import typer

import engine
from app.imports.patient_files import read_patients_argument
from app.what_if.figures import advice_text, pathways_outline

commands = typer.Typer()


@commands.command()
def pathways(
    design: Annotated[Path, typer.Argument(help="A JSON or TOML file.")],
    patients: Annotated[
        str, typer.Argument(help="A file of patients, or an outcome string such as '1NNN 2NTN'.")
    ],
    cohorts: Annotated[int, typer.Option(help="How many cohorts to look ahead, from 1 to 3.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print the tree and the paths as JSON.")] = False,
) -> None:
    """Show the decision after each possible result of the next cohorts."""
    loaded = engine.load_design(design)
    result = engine.pathways(loaded, read_patients_argument(loaded, patients), cohorts)
    if as_json:
        print(result.model_dump_json(indent=2))
    else:
        print(
            f"Now: {advice_text(result.now)}",
            *pathways_outline(result.tree),
            "",
            *result.assumptions,
            sep="\n",
        )
