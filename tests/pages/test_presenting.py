"""Slides, and replays that need no server."""

import re

from playwright.sync_api import expect

import bilevel_core as bl
from bilevel_core.plots.report import report_html
from tests.support.dashboard import Dashboard, serve

# Whether the charts that are drawn at their full size cover 60% of the window.
FILLED = """() => [...document.querySelectorAll(".slide .live-chart .main-svg:first-child")]
    .map((chart) => chart.getBoundingClientRect())
    .filter((box) => box.bottom <= innerHeight && box.right <= innerWidth)
    .reduce((area, box) => area + box.width * box.height, 0) >= 0.6 * innerWidth * innerHeight"""
# Notes each step that is shown, with its words.
WATCH = """replay => {
    window.shown = new Map();
    const step = () => Number(replay.querySelector(".replay-place").textContent.split(" ")[1]);
    const note = () => shown.set(step(), replay.lastChild.innerText);
    new MutationObserver(note).observe(replay, { attributeFilter: ["data-step"] });
}"""


def played(page, replay):
    """Play to the end, and give the steps shown with their words."""
    last = int(replay.get_by_role("slider").get_attribute("max")) + 1
    replay.evaluate(WATCH)
    replay.get_by_label("Frames a second").select_option("30")
    replay.get_by_role("button", name="Play").click()
    page.wait_for_function("shown.has(1)")
    expect(replay).to_have_attribute("data-step", str(last))
    expect(replay.get_by_role("button", name="Play")).to_be_visible()
    shown = dict(page.evaluate("[...shown]"))
    assert sorted(shown) == list(range(1, last + 1))
    return shown


def test_a_lecture_is_given_by_keys(dashboard):
    page, slide = dashboard.page, dashboard.page.locator(".slide")
    dashboard.open("Solve", algorithm="drc-cma-es", speed="full", upper_budget=60)
    dashboard.settle()
    dashboard.press("Present")
    expect(slide).to_be_visible()
    expect(page).to_have_url(re.compile("present=1"))
    expect(page.get_by_test_id("stSidebar")).to_be_hidden()
    expect(page.get_by_label("Seed", exact=True)).to_be_hidden()

    expect(slide.get_by_role("button", name="step")).to_be_visible()  # the page has drawn its controls
    dashboard.settle()
    page.keyboard.press("s")
    expect(slide).to_contain_text("Paused")
    expect(slide.get_by_role("button", name="pause")).to_be_visible()
    dashboard.settle()
    page.keyboard.press("p")
    expect(slide).to_contain_text("Finished")
    expect(slide.locator('[data-chart="F"]')).to_be_visible()
    page.wait_for_function(FILLED)
    expect(slide.locator("h2")).to_have_attribute("data-place", re.compile("^1/"))
    dashboard.settle()
    page.keyboard.press("PageDown")
    expect(slide.locator("h2")).to_have_attribute("data-place", re.compile("^2/"))
    expect(slide.locator('[data-chart="F"]')).to_have_count(0)

    page.keyboard.press("b")
    page.keyboard.press("b")  # before Solve comes Home, and before that the last demo
    expect(slide.locator("h2")).to_have_text("Bilevel Lab")
    dashboard.settle()
    page.keyboard.press("b")
    expect(slide.locator("h2")).to_have_text("Edge pricing")
    expect(slide.locator('[data-chart="map"]')).to_be_visible()
    page.wait_for_function(FILLED)
    page.keyboard.press("ArrowDown")
    expect(slide).to_contain_text("↕ Price cap")
    page.keyboard.press("ArrowRight")
    expect(page).to_have_url(re.compile("max_price="))

    dashboard.settle()
    page.keyboard.press("Escape")
    expect(page).not_to_have_url(re.compile("present"))
    expect(page.get_by_test_id("stSidebar")).to_be_visible()
    chart = page.get_by_test_id("stMain").locator('[data-chart="map"]')
    height = chart.bounding_box()["height"]
    page.set_viewport_size({"width": 1920, "height": 1080})
    grown = "([chart, height]) => chart._fullLayout.height > 1.4 * height"
    page.wait_for_function(grown, arg=[chart.element_handle(), height])
    chart.hover()
    chart.get_by_label("Fill the screen").click()
    page.wait_for_function("document.fullscreenElement?.querySelector('[data-chart=map]')")


def test_a_replay_plays_and_explains_with_the_server_stopped(browser, tmp_path):
    with Dashboard(browser, "") as visitor:
        page, replay = visitor.page, visitor.page.locator(".slide .replay")
        with serve(tmp_path) as visitor.url:
            page.goto(f"{visitor.url}/Allocation?speed=full&upper_budget=100&present=1")
            expect(page.locator(".slide header")).to_have_text(re.compile("(Finished.*){3}", re.DOTALL))
            expect(replay).to_contain_text("The clearest choice of tasks")
            expect(replay).to_have_attribute("aria-busy", "false")
        page.get_by_text("Connection error").first.wait_for(state="attached")  # Streamlit's, behind the slide
        page.wait_for_function(FILLED)

        shown = played(page, replay)
        assert len(shown) > 5 and len({shown[step].partition("Task ")[2] for step in (1, 2, 3)}) == 3
        page.keyboard.press("Home")
        page.keyboard.press("ArrowRight")
        expect(replay).to_have_attribute("data-step", "2")
        expect(replay.locator(".replay-stage")).to_have_text(re.compile(shown[2].splitlines()[0]))

        dots = replay.locator('[data-chart="dots-2"]:not(.covered)')
        task = dots.evaluate("chart => chart._fullData[0].y[0]")
        box = dots.locator(".point").first.bounding_box()
        place = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.move(*place, steps=3)
        expect(dots.locator(".hovertext")).to_contain_text(f"Task {task:g},")
        page.mouse.click(*place, delay=50)
        expect(replay).to_contain_text(re.compile(rf"Task {task:g} (was fed|finished).*survived selection\."))


def test_an_export_replays_offline_and_keeps_users_text_as_text(browser, tmp_path):
    level = bl.Level(lambda x, y: (x[0] - 1) ** 2 + (y[0] - x[0]) ** 2, [(0, 3)], names=["<b>tax</b>"])
    follower = bl.Level(lambda x, y: (y[0] - x[0]) ** 2, [(0, 3)])
    result = bl.solve(
        bl.Problem(level, follower), "drc-cma-es", seed=1, budget=bl.Budget(upper=160), check=False
    )
    (tmp_path / "run.html").write_text(report_html(result), encoding="utf-8")
    with Dashboard(browser, "nowhere") as visitor:
        visitor.context.set_offline(True)
        visitor.page.goto((tmp_path / "run.html").as_uri() + "#replay")
        replay = visitor.page.locator(".replay[data-step]")
        assert replay.bounding_box()["height"] > 680
        assert all("<b>tax</b> = " in words for words in played(visitor.page, replay).values())
