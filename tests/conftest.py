import gc
import shutil
from collections import defaultdict
from itertools import count

import pytest

from tests.projects import Project

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
ONLY_LOOPBACK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


def pytest_addoption(parser):
    parser.addoption(
        "--cases", choices=["all", "some"], default="all", help="some: no drills, and every third case of a slow test"
    )


def pytest_collection_modifyitems(config, items):
    """Slow tests are those that write files or take a seed. Each keeps its first case."""
    seen, left_out = defaultdict(count), set()
    for item in items if config.getoption("--cases") == "some" else ():
        is_slow = {"tmp_path", "seed"} & set(item.fixturenames) and not item.get_closest_marker("every_case")
        if item.get_closest_marker("drill") or (is_slow and next(seen[item.nodeid.partition("[")[0]]) % 3):
            left_out.add(item)
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    """As the command does, since collecting among the libraries' objects would take a tenth of the time."""
    gc.freeze()
    gc.set_threshold(200_000)


@pytest.fixture(scope="module")
def browser():
    if not BROWSER:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER, args=[*QUIET.split(), ONLY_LOOPBACK])


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture
def farms(project):
    """A small calibrated census with two tables, written but not yet run."""
    return project.with_farms()


@pytest.fixture(scope="session")
def farms_once(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("farms")).with_farms()
    project.publish()
    return project


@pytest.fixture
def published(farms_once, tmp_path):
    """The same census, after its first release."""
    return Project(shutil.copytree(farms_once.folder, tmp_path, dirs_exist_ok=True))
