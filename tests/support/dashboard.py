"""Starts the dashboard on loopback and drives it in Chromium."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlencode

from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def serve(home, *arguments, command=(sys.executable, "-m", "bilevel_core"), cwd=None):
    """Run `bilevel app` with its data in `home`, and yield its URL."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    environment = {**os.environ, "BILEVEL_HOME": str(home), "STREAMLIT_SERVER_HEADLESS": "true"}
    process = subprocess.Popen([*command, "app", "--port", str(port), *arguments], env=environment, cwd=cwd)
    try:
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while not _listening(port):
            assert process.poll() is None, "the server exited"
            assert time.monotonic() < deadline, "the server did not start"
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()


def _listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def launch_chromium():
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        yield browser
        browser.close()


class Dashboard:
    """One visitor, with cookies of their own. `page` is the Playwright page."""

    def __init__(self, browser, url, *, width=1280, height=720, theme="light"):
        self.url = url
        self.context = browser.new_context(viewport={"width": width, "height": height}, color_scheme=theme)
        self.context.set_default_timeout(PATIENCE_MS)
        self.page = self.context.new_page()
        self.faults = []
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("request", self._require_local)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        tracebacks = self.page.get_by_test_id("stException").all_inner_texts()
        self.context.close()
        assert not tracebacks
        assert failure or not self.faults, self.faults

    def _require_local(self, request):
        if request.url.startswith("http") and not request.url.startswith(self.url):
            self.faults.append(f"a request left the server: {request.url}")

    def open(self, path="", **query):
        self.page.goto(f"{self.url}/{path}" + (f"?{urlencode(query)}" if query else ""))
        self.page.get_by_role("heading", level=1).wait_for()

    def go_to(self, name):
        self.page.get_by_test_id("stSidebar").get_by_role("link", name=name).click()

    def press(self, name):
        ours = self.page.locator('button:visible:not([data-testid="stHeader"] *)')  # Streamlit has a Stop too
        ours.filter(has=self.page.get_by_text(name, exact=True)).first.click()

    def choose(self, label, option):
        box = self.page.get_by_role("combobox", name=label)
        box.click()
        box.fill(option)
        whole = re.compile(f"^{re.escape(option)}( · |$)")  # an algorithm's name is followed by a hint
        options = self.page.get_by_role("option", name=option, exact=True)
        (self.page.get_by_role("option", name=whole) if label == "Algorithm" else options).click()

    def enter(self, label, value):
        field = self.page.get_by_label(label, exact=True)
        field.fill(str(value))
        field.press("Enter")

    def see(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()

    def chart(self, name):
        """A chart, once it is drawn. `.evaluate("chart => chart.data")` reads it."""
        drawn = self.page.locator(f'[data-chart="{name}"]:has(.main-svg)')
        drawn.wait_for()
        return drawn

    def settle(self):
        """Wait until the page's script has stopped running."""
        self.page.wait_for_timeout(300)
        expect(self.page.get_by_test_id("stApp")).to_have_attribute("data-test-script-state", "notRunning")
