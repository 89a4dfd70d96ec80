import sys
from typing import Annotated

import typer

from app.audit import verification
from app.cli.installation import opened_installation
from engine.wording import counted

commands = typer.Typer()

_FINDINGS_SHOWN = 20


@commands.command()
def verify(
    trial: Annotated[str | None, typer.Option(metavar="CODE", help="Only this trial.")] = None,
    anchor: Annotated[
        str | None, typer.Option(metavar="HASH", help="A head from an earlier report or export.")
    ] = None,
) -> None:
    """Check the audit log against the tables, and recompute every recommendation."""
    with opened_installation() as installation:
        result = verification.verify(installation, code=trial, anchor=anchor)
    for chain in result.chains:
        recomputed = f", {counted(chain.recomputed, 'recommendation')} recomputed" if chain.recomputed else ""
        print(f"{chain.name}: length {chain.entries}{recomputed}, head {chain.head}")
    for note in (*result.notes, *result.differences):
        print(note)
    for question, answer in verification.answers(result):
        print(question, answer)
    if not result.ok:
        print(f"FAILED, with {counted(len(result.findings), 'finding')}:", file=sys.stderr)
        print(*result.findings[:_FINDINGS_SHOWN], sep="\n", file=sys.stderr)
        raise typer.Exit(1)
    print("Verified.")
