from pathlib import Path
from typing import Annotated

import typer

from app.cli.installation import opened_installation
from app.clock import written_time
from app.exports.backup import BackupManifest, back_up
from app.exports.backup import restore as restore_backup
from engine.wording import counted

commands = typer.Typer()


def _contents(manifest: BackupManifest) -> str:
    trials, accounts = manifest.tables["trials"].rows, manifest.tables["users"].rows
    return f"{counted(trials, 'trial')} and {counted(accounts, 'account')} as of {written_time(manifest.made_at)}"


@commands.command()
def backup(file: Annotated[Path, typer.Argument(help="A new file.")]) -> None:
    """Save the whole database as it is at one instant. The server may be running."""
    with opened_installation(migrated=False) as installation:
        print(f"Saved {_contents(back_up(installation.database, file))} to {file}.")


@commands.command()
def restore(file: Annotated[Path, typer.Argument(help="Made by `dosepath backup`.")]) -> None:
    """Fill an empty installation, on either kind of database, from a backup."""
    with opened_installation(migrated=False) as installation:
        print(f"Restored {_contents(restore_backup(installation.database, file))}. Now run: dosepath verify")
