from contextlib import closing, contextmanager

import pytest

from app.assembly import new_installation
from tests.people import Site
from tests.servers import Server


@pytest.fixture
def serving(settings):
    """Starts a real server, with more settings if any are given."""

    @contextmanager
    def started(**variables):
        with Server(settings, **variables) as server, closing(new_installation(settings)) as installation:
            yield server, Site(installation, url=server.url)

    return started
