import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from app.assembly import new_installation
from app.database.migrating import migrate
from app.settings import Settings
from app.work import Installation
from engine.errors import InputError


def require_writable(setting: str, folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            setting, f"Cannot write in {folder}: {error.strerror}. Name another folder."
        ) from None


@contextmanager
def opened_installation(*, migrated: bool = True) -> Iterator[Installation]:
    """The installation that the environment names, with its database brought up to date."""
    settings = Settings.from_environment()
    if settings.database_url is None:
        require_writable("DOSEPATH_DATA_DIR", settings.data_dir)
    with closing(new_installation(settings)) as installation:
        if migrated and (done := migrate(installation.database)):
            print(done, file=sys.stderr, flush=True)
        yield installation
