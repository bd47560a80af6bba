"""A proof on the pages: its chart, the single-level problem, and the button."""

from playwright.sync_api import expect


def test_an_answer_is_proved_by_a_button_and_the_proof_opens_as_a_run(dashboard):
    dashboard.open("Solve", problem="mersha-dempe", speed="full", start=1)
    dashboard.see("Matches the best known value")
    dashboard.settle()
    dashboard.press("Prove it")
    dashboard.see("Your answer is proved optimal")
    dashboard.see("The follower's problem is linear")
    dashboard.settle()
    dashboard.press("Open the proof's answer")
    dashboard.see("Proved optimal")
    bound, best = dashboard.chart("proof").evaluate("chart => chart._fullData.map(line => line.y.at(-1))")
    assert bound <= best == -20 < bound + 1e-4
    dashboard.settle()
    dashboard.page.get_by_text("The single-level problem", exact=True).click()
    dashboard.see("Complementarity.")
    expect(dashboard.page.locator(".katex-error")).to_have_count(0)
