import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from lasalle.cluster.build import is_compiled
from tests.release.first_release import COMMIT, FirstRelease, check_out

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

OUTSIDE_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run the slow tests too")


def pytest_collection_modifyitems(config, items):
    left_out = {"full": not config.getoption("--full"), "interpreted": is_compiled()}

    def is_left_out(item):
        return any(left_out.get(mark.name) for mark in item.iter_markers())

    config.hook.pytest_deselected(items=[item for item in items if is_left_out(item)])
    items[:] = [item for item in items if not is_left_out(item)]


@pytest.fixture(scope="session")
def need():
    """need(found, what): skip without a program or a package; in CI, which installs them, fail."""

    def check(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
        return found

    return check


@pytest.fixture(scope="session")
def outside_data():
    """The folder of other people's files that judge us. A clone may lack it, even in CI."""
    if not OUTSIDE_DATA.is_dir():
        pytest.skip("needs the outside test data in ../shared/data")
    return OUTSIDE_DATA


@pytest.fixture(scope="session")
def first_release_source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first-release")
    if not check_out(folder):
        pytest.skip(f"needs the commit {COMMIT} in git")
    return folder


@pytest.fixture
def first_release(first_release_source):
    """A process that runs the first release's code: see tests/release/first_release.py."""
    with FirstRelease(first_release_source) as process:
        yield process
