from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from app.exports.backup import Manifest

commands = typer.Typer()


def _contents(manifest: "Manifest") -> str:
    from engine.wording import counted

    trials, accounts = manifest.tables["trials"].rows, manifest.tables["users"].rows
    return f"{counted(trials, 'trial')} and {counted(accounts, 'account')} as of {manifest.made_at:%d %b %Y, %H:%M} UTC"


@commands.command()
def backup(file: Annotated[Path, typer.Argument(help="A new file.")]) -> None:
    """Save the whole database as it is at one instant. The server may be running."""
    from app.cli.installation import opened_installation
    from app.exports.backup import back_up

    with opened_installation(migrated=False) as installation:
        print(f"Saved {_contents(back_up(installation.database, file))} to {file}.")


@commands.command()
def restore(file: Annotated[Path, typer.Argument(help="Made by `dosepath backup`.")]) -> None:
    """Fill an empty installation, on either kind of database, from a backup."""
    from app.cli.installation import opened_installation
    from app.exports import backup

    with opened_installation(migrated=False) as installation:
        print(f"Restored {_contents(backup.restore(installation.database, file))}. Now run: dosepath verify")
