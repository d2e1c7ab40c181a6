import asyncio
import gc
import os
from pathlib import Path

import pytest
import uvloop
from hypothesis import settings
from kits.seeding import seeded_system

TESTS = Path(__file__).parent
SHARED = TESTS.resolve().parents[1] / "shared"
SLOW_FOLDERS = ("compat", "docs", "firmware", "lorawan", "programs", "project")
"""Every test in these has the `slow` marker."""

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_asyncio_loop_factories(config, item):
    if item.get_closest_marker("one_loop"):
        return {"uvloop": uvloop.new_event_loop}
    return {"asyncio": asyncio.new_event_loop, "uvloop": uvloop.new_event_loop}


def pytest_itemcollected(item):
    if any(item.path.is_relative_to(TESTS / folder) for folder in SLOW_FOLDERS):
        item.add_marker(pytest.mark.slow)


def pytest_collection_finish(session):
    """The collected tests live to the end, and every check for leaks would walk them again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def bytecode_cache():
    """Tests start hundreds of processes. Where Python keeps no bytecode, each would compile its imports."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        yield


@pytest.fixture(autouse=True)
def seeded_test(request):
    """Ids, first numbers, nonces and backoff are random. Unseeded, two 16-bit ids would at times collide."""
    with seeded_system(request.node.nodeid):
        yield


@pytest.hookimpl(wrapper=True)
def pytest_fixture_setup(request):
    """A fixture that tests share has a seed of its own, since any of them may be the first to ask for it."""
    if request.scope == "function":
        return (yield)
    with seeded_system(f"{request.node.nodeid} {request.fixturename}"):
        return (yield)


@pytest.fixture
def shared():
    """Reference tables and other people's measurements, which live beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the reference data folder is not beside the checkout")
    return SHARED


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI installs everything, so there a test that skips for want of a program has failed."""
    report = yield
    if (
        report.skipped
        and os.environ.get("ALC_TEST_NO_SKIPS")
        and "reference data" not in str(report.longrepr)
    ):
        report.outcome = "failed"
        report.longrepr = f"skipped where nothing may be: {report.longrepr}"
    return report
