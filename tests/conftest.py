"""Keeps tests out of the user's data folder, and provides the dashboard in a real browser."""

import os
import shutil
import sys

import pytest

from tests.support.dashboard import Dashboard, launch_chromium, serve
from tests.support.experiments import forget_files


@pytest.fixture(autouse=True)
def own_data_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BILEVEL_HOME", str(tmp_path / "bilevel-home"))


@pytest.fixture(autouse=True)
def own_files(monkeypatch):
    """The problems and algorithms that a test loads end with it."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    forget_files()


@pytest.fixture(autouse=True)
def own_main_module(monkeypatch):
    """AppTest leaves its script as `__main__`, which a later test's spawned workers would run again."""
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])


@pytest.fixture(scope="session")
def browser():
    if shutil.which("chromium") is None:
        if os.environ.get("CI"):
            pytest.fail("CI must run the browser tests, but chromium is not on PATH")
        pytest.skip("chromium is not on PATH")
    with launch_chromium() as launched:
        yield launched


@pytest.fixture(scope="session")
def server(browser, tmp_path_factory):
    with serve(tmp_path_factory.mktemp("server")) as url:
        yield url


@pytest.fixture
def dashboard(browser, server):
    """A new visitor. The test fails if a page shows a traceback, logs a script error or leaves loopback."""
    with Dashboard(browser, server) as visitor:
        yield visitor


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in getattr(item, "fixturenames", ()):
            # One worker takes them all, so that they share a server and a browser.
            item.add_marker(pytest.mark.browser)
            item.add_marker(pytest.mark.xdist_group("browser"))
