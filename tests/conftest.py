import gc
import os
import shutil
from contextlib import closing

import pytest
from argon2 import PasswordHasher

from app.accounts import credentials
from app.assembly import new_installation
from app.database.migrating import migrate
from app.settings import Settings
from app.web.server import create_app
from tests.people import Site
from tests.postgres import Cluster, find_binaries


def missing(what):
    """In CI nothing may be skipped for want of a part."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed.")


@pytest.fixture(scope="session", autouse=True)
def _isolated_and_quick():
    with pytest.MonkeyPatch.context() as patch:
        for name in [
            name for name in os.environ if name.startswith("DOSEPATH_") and name != "DOSEPATH_CACHE_DIR"
        ]:
            patch.delenv(name)
        patch.setattr(credentials, "hasher", PasswordHasher(time_cost=1, memory_cost=8, parallelism=1))
        yield


def pytest_collection_finish():
    # All that was imported stays alive anyway, and every full collection would walk it again.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def cluster():
    if find_binaries() is None:
        missing("The PostgreSQL server")
    started = Cluster()
    yield started
    started.remove()


def _migrated(settings):
    with closing(new_installation(settings)) as installation:
        migrate(installation.database)


@pytest.fixture(scope="session")
def _sqlite_template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    _migrated(Settings(data_dir=folder))
    return folder


@pytest.fixture(scope="session")
def _postgres_template(cluster):
    name = cluster.new_database()
    _migrated(Settings(database_url=cluster.url(name)))
    return name


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, tmp_path):
    """A new, migrated database of each kind. Mark a test `sqlite_only` if the database plays no part in it."""
    patient = {"data_dir": tmp_path / "data", "refit_wait_seconds": 120}
    if request.param == "sqlite":
        shutil.copytree(request.getfixturevalue("_sqlite_template"), tmp_path / "data")
        yield Settings(**patient)
    else:
        cluster = request.getfixturevalue("cluster")
        name = cluster.new_database(request.getfixturevalue("_postgres_template"))
        yield Settings(database_url=cluster.url(name), **patient)
        cluster.execute(f"DROP DATABASE {name} WITH (FORCE)")


def pytest_collection_modifyitems(items):
    def redundant(item):
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        return item.get_closest_marker("sqlite_only") and parameters.get("settings") == "postgresql"

    items[:] = [item for item in items if not redundant(item)]


@pytest.fixture
def installation(settings):
    with closing(new_installation(settings)) as opened:
        yield opened


@pytest.fixture(scope="session")
def _app():
    return create_app(None)


@pytest.fixture
def site(_app, installation):
    """The application in this process, without its background workers."""
    _app.state.installation = installation
    return Site(installation, _app)
