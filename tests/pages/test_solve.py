"""Solve and Allocation in a real browser."""

import re

from playwright.sync_api import expect

POINTS = "chart => chart._fullData[0].x.length"


def wait_for_points(dashboard, count):
    dashboard.page.wait_for_function(
        """count => document.querySelector('[data-chart="F"]')?._fullData?.[0].x.length >= count""", arg=count
    )


def test_a_visitor_solves_smd1_with_drc_and_is_told_to_trust_it(dashboard):
    dashboard.open("Solve", speed="full")
    dashboard.enter("Leader variables", 10)
    dashboard.enter("Follower variables", 10)
    dashboard.choose("Algorithm", "DRC-CMA-ES")
    expect(dashboard.page).to_have_url(re.compile("algorithm=drc-cma-es"))
    dashboard.press("Run")
    dashboard.see("Matches the best known value")
    dashboard.see("bilevel solve smd1 --upper 10 --lower 10 --algorithm drc-cma-es --seed 1")
    assert dashboard.chart("F").evaluate("chart => chart._fullData[0].y.at(-1)") < 1e-4


def test_a_run_can_be_steered_and_survives_zoom_navigation_and_reload(dashboard):
    page = dashboard.page
    dashboard.open("Solve", algorithm="bl-cma-es", upper=4, lower=4, speed="slow", start=1)
    wait_for_points(dashboard, 3)

    chart = dashboard.chart("F")
    box = chart.bounding_box()
    page.mouse.move(box["x"] + 150, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 330, box["y"] + 170, steps=5)
    page.mouse.up()
    page.wait_for_function("chart => !chart._fullLayout.xaxis.autorange", arg=chart.element_handle())
    zoom = chart.evaluate("chart => chart._fullLayout.xaxis.range")
    wait_for_points(dashboard, chart.evaluate(POINTS) + 2)
    assert chart.evaluate("chart => chart._fullLayout.xaxis.range") == zoom

    dashboard.press("Pause")
    dashboard.see("Paused")
    dashboard.go_to("Runs")
    expect(page.get_by_role("heading", level=1)).to_have_text("Runs")
    dashboard.go_to("Solve")
    dashboard.see("Paused")
    dashboard.settle()
    page.reload()
    dashboard.see("Paused")
    expect(page.get_by_label("Leader variables")).to_have_value("4")

    before = dashboard.chart("F").evaluate(POINTS)
    dashboard.press("Step")
    wait_for_points(dashboard, before + 1)
    dashboard.settle()
    assert dashboard.chart("F").evaluate(POINTS) == before + 1
    dashboard.press("Resume")
    wait_for_points(dashboard, before + 3)
    dashboard.press("Stop")
    dashboard.see("it was asked to stop")
    assert dashboard.chart("F").bounding_box() == box  # the verdict has not pushed the curves down


def test_a_run_after_a_reset_has_the_first_laid_over_it_and_its_link_too(dashboard):
    changed = {"upper_budget": 60, "option.refine_elite": "false"}
    dashboard.open("Solve", algorithm="bl-cma-es", speed="full", start=1, **changed)
    dashboard.see("The run ended")
    dashboard.see("Leader evaluations: 60 · Refine elite: false")
    expect(dashboard.chart("evaluations")).to_be_visible()
    expect(dashboard.page.locator('[data-chart="violation"]')).to_have_count(0)
    dashboard.press("Reset settings")
    expect(dashboard.page).not_to_have_url(re.compile("budget|option"))
    expect(dashboard.page.get_by_text("Reset settings")).to_have_count(0)
    dashboard.press("Run")
    names = ["BL-CMA-ES, seed 1", "BL-CMA-ES, seed 1, upper budget 60, refine elite false"]
    expect(dashboard.chart("F").locator(".legendtext")).to_have_text(names)
    expect(dashboard.page).to_have_url(re.compile("earlier="))
    dashboard.page.reload()
    expect(dashboard.chart("F").locator(".legendtext")).to_have_text(names)
    expect(dashboard.chart("f").locator(".legendtext")).to_have_count(0)


def test_inside_plays_a_picked_samples_follower_and_shows_autos_phases(dashboard):
    page = dashboard.page
    dashboard.open("Solve", algorithm="drc-cma-es", upper_budget=200, view="Inside", speed="full", start=1)
    dashboard.see("Finished")
    dashboard.see("It borrows")
    dashboard.see("Stronger blue")
    page.get_by_role("combobox", name="Pick").select_option(label="Sample 2")
    expect(page.locator(".panel-heading").nth(1)).to_contain_text("of sample 2")
    dashboard.press("Play")
    expect(page.locator(".panel-heading").nth(2)).to_have_text(re.compile(r"Cost: (\d+) of \1$"))

    dashboard.open("Solve", problem="smd3", view="Inside", speed="full")
    dashboard.press("Step")
    expect(page.locator(".st-key-status-step")).to_have_text(re.compile(r"\w+: \w+ "))
    dashboard.press("Resume")
    expect(dashboard.chart("tiles")).to_contain_text("several follower minima")
    expect(dashboard.chart("phases")).to_contain_text("search")


def test_the_course_leads_to_a_flattering_answer_being_caught(dashboard):
    dashboard.open("Tour", chapter="haste", guess="none")
    dashboard.page.get_by_role("link", name="See the check catch it").click()
    dashboard.see("Do not trust this answer")
    dashboard.see("The wrong reply is why F looks better than the best known value, 0.")
    expect(dashboard.page.get_by_test_id("stMetricValue").first).to_contain_text(re.compile("^-"))


def test_bad_settings_in_a_link_are_explained(dashboard):
    dashboard.open("Solve", problem="pmm1", upper=8, lower=2, seed="many", run="gone")
    dashboard.see("seed must be a number")
    dashboard.see("no longer exists")
    expect(dashboard.page.get_by_test_id("stAlertContentError")).to_contain_text("3 follower variables")
    expect(dashboard.page.locator(".st-key-run-Solve button")).to_be_disabled()
