"""Two visitors of a shared server on loopback, in a real browser."""

import re

from playwright.sync_api import expect

from tests.support.dashboard import Dashboard, serve


def test_visitors_are_kept_apart_and_links_obey_the_limits(browser, tmp_path):
    with serve(tmp_path, "--shared") as url, Dashboard(browser, url) as ada, Dashboard(browser, url) as bob:
        ada.open("Solve", algorithm="bl-cma-es", speed="slow", start=1)
        ada.chart("F")
        ada.press("Pause")
        ada.see("Paused")
        expect(ada.page).to_have_url(re.compile("run="))

        bob.page.goto(ada.page.url)
        bob.see("Paused")
        expect(bob.page.locator(".st-key-stop-Solve button")).to_be_disabled()

        ada.page.reload()  # now only the cookie says whose run this is
        ada.see("Paused")
        ada.press("Stop")
        ada.see("it was asked to stop")
        ada.go_to("Runs")
        ada.page.get_by_test_id("stDataFrame").wait_for()
        bob.go_to("Runs")
        bob.see("Only this browser lists your runs")
        expect(bob.page.get_by_test_id("stDataFrame")).to_have_count(0)

        bob.open("Solve", upper=5000, seconds=9999)
        bob.see("upper must be at most 100")
        bob.see("seconds must be at most 120")
