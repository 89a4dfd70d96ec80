import os
import shutil
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from app.assembly import new_installation
from app.settings import Settings
from app.web.guards import COOKIE
from tests.conftest import missing
from tests.people import Site
from tests.servers import Server

expect.set_options(timeout=60_000)


@pytest.fixture(scope="package")
def chromium():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        missing("Chromium")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=program)) as browser,
    ):
        yield browser


@pytest.fixture(scope="package")
def live_site(tmp_path_factory):
    """One server for all browser tests, so each test names its own trials and accounts."""
    settings = Settings(data_dir=tmp_path_factory.mktemp("live"))
    with Server(settings) as server, closing(new_installation(settings)) as installation:
        yield Site(installation, url=server.url)


@pytest.fixture
def open_page(chromium):
    """Opens a tab on a site, signed in as a person if one is given. A script error or a CSP refusal fails the test."""
    contexts, faults = [], []

    def opened(site, person=None, **options):
        context = chromium.new_context(
            **{"base_url": site.url, "viewport": {"width": 1280, "height": 900}} | options
        )
        contexts.append(context)
        context.set_default_timeout(60_000)
        if person:
            context.add_cookies([{"name": COOKIE, "value": person.cookie, "url": site.url}])
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on(
            "console",
            lambda message: "Content Security Policy" in message.text and faults.append(message.text),
        )
        return page

    yield opened
    for context in contexts:
        context.close()
    assert faults == []
