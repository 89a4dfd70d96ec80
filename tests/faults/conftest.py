import os
from contextlib import closing

import pytest

from app.assembly import new_installation
from app.database.migrating import migrate
from app.settings import Settings
from tests.conftest import missing
from tests.forked import ForkedServer
from tests.people import Site
from tests.postgres import Cluster, find_binaries


@pytest.fixture
def long_form():
    """Set by scripts/faults."""
    return bool(os.environ.get("LONG_FAULTS"))


@pytest.fixture(scope="package")
def own_cluster():
    """One that syncs to disk, and that can be stopped without harm to other tests."""
    if find_binaries() is None:
        missing("The PostgreSQL server")
    started = Cluster(durable=True)
    yield started
    started.remove()


@pytest.fixture(params=["sqlite", "postgresql"])
def postgres(request):
    return request.getfixturevalue("own_cluster") if request.param == "postgresql" else None


@pytest.fixture
def installation(postgres, tmp_path):
    url = postgres.url(postgres.new_database()) if postgres else None
    with closing(new_installation(Settings(data_dir=tmp_path / "data", database_url=url))) as opened:
        migrate(opened.database)
        yield opened


@pytest.fixture
def serve(installation):
    """Starts a server, and gives it with the site that it serves."""
    servers = []

    def start(**options):
        servers.append(server := ForkedServer(installation.settings, **options))
        return server.start(), Site(installation, url=server.url)

    yield start
    for server in servers:
        server.kill()
