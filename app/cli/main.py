"""The `dosepath` command. Each `*_commands.py` here adds a Typer app named `commands`.

Commands import what they need when they run, so that starting one does not pay for the others.
"""

import sys
from importlib import import_module
from pathlib import Path

import typer
from sqlalchemy.exc import DatabaseError

from app.errors import Refusal
from engine import InputError

BAD_INPUT = 2


def build() -> typer.Typer:
    app = typer.Typer(
        help="Run dose-finding trials.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for path in sorted(Path(__file__).parent.glob("*_commands.py")):
        app.add_typer(import_module(f"app.cli.{path.stem}").commands)
    return app


def main(arguments: list[str] | None = None) -> None:
    """The `dosepath` command, on these arguments or else on those of the process."""
    try:
        build()(arguments, prog_name="dosepath")
    except InputError as error:
        print(*error.problems, sep="\n", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except Refusal as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT)
    except DatabaseError as error:
        # Later lines may quote a row.
        sys.exit(f"The database cannot be used: {str(error.orig).splitlines()[0]}")
