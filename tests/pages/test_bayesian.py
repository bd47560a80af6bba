"""The Bayesian page and TCEA's charts, in a browser."""

import re

import pytest
from playwright.sync_api import expect


def drawn(dashboard, chart, name):
    """Wait for the trace of that name, and give its number of points."""
    found = dashboard.page.wait_for_function(
        """([chart, name]) => document.querySelector(`[data-chart="${chart}"]`)
            ?._fullData?.find(trace => trace.name === name)?.x?.length""",
        arg=[chart, name],
    )
    return found.json_value()


def test_step_takes_one_sample_and_any_step_can_be_questioned(dashboard):
    dashboard.open("Bayesian", upper_budget=9, speed="full")
    dashboard.see("Check passed")
    assert drawn(dashboard, "posterior", "True F") > 100
    for number in range(1, 7):
        dashboard.settle()
        dashboard.press("Step")
        dashboard.see(f"Sample {number}")
    assert drawn(dashboard, "posterior", "Next") == 1
    dashboard.page.get_by_text("EI", exact=True).click()
    dashboard.see("EI would pick")
    assert drawn(dashboard, "posterior", "Expected improvement") > 100
    dashboard.press("Stop")
    dashboard.see("Finished")


def test_surfaces_keep_their_camera_while_the_model_changes(dashboard):
    dashboard.open("Bayesian", problem="tp9", upper_budget=10, speed="full", solid=1, up=4)
    dashboard.see("Check passed")
    dashboard.see(re.compile("^The model"))  # the moment that it rests on
    expect(dashboard.page.locator(".replay")).to_have_attribute("aria-busy", "false")
    dashboard.settle()
    mean = dashboard.chart("mean")
    camera = "chart => chart._fullLayout.scene.camera.eye"
    before, place = mean.evaluate(camera), mean.bounding_box()
    dashboard.page.mouse.move(place["x"] + 150, place["y"] + 150)
    dashboard.page.mouse.down()
    dashboard.page.mouse.move(place["x"] + 210, place["y"] + 170, steps=3)
    dashboard.page.mouse.up()
    turned = mean.evaluate(camera)
    assert turned != before
    dashboard.page.wait_for_function(
        "([chart, x]) => Math.abs(chart._fullLayout.scene.camera.eye.x - x) < 1e-6",
        arg=[dashboard.chart("acquisition").element_handle(), turned["x"]],
    )

    dashboard.page.get_by_text("MPI", exact=True).click()
    assert drawn(dashboard, "mean", "What if") == 1
    assert mean.evaluate(camera) == pytest.approx(turned)
    assert mean.evaluate("chart => chart.layout.scene.yaxis.title.text") == "x4"


def test_tcea_shows_its_clusters_and_savings(dashboard):
    dashboard.open("Mappings", view="tcea", start=1, speed="full", upper_budget=200)
    dashboard.see("The run ended")
    dashboard.see("follower solves and saved")
    assert drawn(dashboard, "clusters", "Solved offspring") >= 1
    assert drawn(dashboard, "savings", "Saved") > 3
