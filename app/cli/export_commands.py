from pathlib import Path
from typing import Annotated

import typer

from app.cli.installation import opened_installation
from app.exports.saving import save_export
from app.exports.transfer import import_archive, max_archive_bytes
from app.work import OPERATOR
from engine import InputError

commands = typer.Typer()

_WHAT = "archive.zip; patients, recommendations or audit with .csv, .xlsx or .json; or a report such as meeting.pdf."


@commands.command()
def export(
    code: str,
    what: Annotated[str, typer.Argument(help=_WHAT)],
    output: Annotated[Path, typer.Option(help="A new file.")],
) -> None:
    """Write a trial's data to a file. The archive holds the random seed: keep it from a running trial's team."""
    with opened_installation() as installation:
        download = save_export(installation, OPERATOR, code=code, what=what, output=output)
    print(f"Wrote {output}, up to audit entry {download.tip.length} with head {download.tip.head}")


@commands.command("import-trial")
def import_trial(
    file: Path,
    statistician: Annotated[str, typer.Option(help="The account that becomes the trial's only member.")],
    anchor: Annotated[
        str | None, typer.Option(metavar="HASH", help="A head that the chain must hold.")
    ] = None,
) -> None:
    """Verify another installation's archive, and store its trial."""
    with opened_installation() as installation:
        try:
            with file.open("rb") as stream:
                content = stream.read(max_archive_bytes(installation) + 1)
        except OSError as error:
            raise InputError("", f"Cannot read {file}: {error.strerror}.") from None
        code, verification = import_archive(
            installation, OPERATOR, content, statistician=statistician, anchor=anchor
        )
    print(
        *verification.notes,
        f"Verified and imported {code}, with head {verification.chains[0].head}",
        sep="\n",
    )
