import shutil

import pytest

from tests.monitoring.browser import chromium
from tests.monitoring.venue import Venue


@pytest.fixture(scope="session")
def browser(need):
    binary = need(shutil.which("chromium") or shutil.which("chromium-browser"), "chromium")
    opened = chromium(binary, need(shutil.which("chromedriver"), "chromedriver"))
    yield opened
    opened.quit()


@pytest.fixture
def venue(tmp_path):
    with Venue(tmp_path) as started:
        yield started
