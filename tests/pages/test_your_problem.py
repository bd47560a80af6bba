"""The Your problem page and the landscape view, in a browser."""

import re
import tomllib
import zipfile

import pytest
from playwright.sync_api import expect

from bilevel_core.paths import ASSETS
from bilevel_core.problems.files.gallery import example
from tests.support.paths import DATA

pytestmark = pytest.mark.browser
MARKUP = ":smile: :material/home: www.a.test a@b.test http://a.test -> -- ::"


def test_type_a_problem_solve_it_and_read_the_answer(dashboard):
    page = dashboard.page
    dashboard.open("Your_problem")
    dashboard.press("New")
    objective = page.get_by_label("Leader's objective").first
    expect(objective).to_have_value("(x - 3)^2 + (y - 7)^2")
    dashboard.settle()

    objective.fill("(x − 1)² + (yy − 7)²")  # no Enter: the page reads it as it is typed
    dashboard.see("Unknown name 'yy'")
    expect(objective).to_have_value("(x − 1)² + (yy − 7)²")
    objective.fill("(x − 1)² + (y − 7)²")
    page.get_by_label("Follower's constraints").fill("0 ≤ y ≤ 3")
    expect(page.locator(".katex annotation").last).to_contain_text(r"0 \le y \le 3")
    dashboard.settle()

    dashboard.press("Solve")
    dashboard.see("Proved optimal")
    answer = page.get_by_text("Answer:").locator("..").inner_text().removeprefix("Answer:")
    values = {name.strip(): float(value) for name, value in (part.split("=") for part in answer.split(","))}
    assert values == pytest.approx({"x": 3, "y": 3, "F": 20, "f": 0}, abs=0.01)
    dashboard.chart("landscape-run")

    page.get_by_text("Check an answer").click()
    page.get_by_label("Leader's x").fill("1")
    dashboard.enter("Follower's y", "3")
    dashboard.see("The better reply: y = 1")

    page.get_by_test_id("stMain").get_by_role("link", name="Grouping").click()
    dashboard.see("The effect of x on the follower's objective f depends on y")
    expect(page.get_by_role("combobox", name="Problem")).to_have_value("Yours: My problem")
    dashboard.go_to("Your problem")
    expect(page.get_by_label("Follower's constraints")).to_have_value("0 ≤ y ≤ 3")


def test_sliders_files_and_examples_lose_nothing(dashboard):
    page = dashboard.page
    dashboard.open("Your_problem")
    parameters = page.get_by_role("textbox", name="Parameters").first
    page.get_by_role("slider", name="cost").press("ArrowRight")
    expect(parameters).to_have_value("cost = 1.1 in [0, 8]")
    dashboard.see("F = 14.851")  # 10.9² / 8

    dashboard.press("File")
    with page.expect_download() as download:
        dashboard.press("Download as TOML")
    saved = download.value.path().read_text()
    assert tomllib.loads(saved)["parameters"]["cost"]["value"] == 1.1
    assert "optimum" not in tomllib.loads(saved)

    def upload(text):
        file = {"name": "mine.toml", "mimeType": "text/plain", "buffer": text.encode("utf-16")}
        page.get_by_test_id("stPopoverBody").locator("input[type=file]").set_input_files(file)

    upload(saved.replace("subject_to", "subject_too"))
    dashboard.see("Did you mean 'subject_to'")
    expect(parameters).to_have_value("cost = 1.1 in [0, 8]")
    upload(saved.replace("1.1", "3"))
    expect(parameters).to_have_value("cost = 3 in [0, 8]")
    page.keyboard.press("Escape")
    dashboard.press("Back to my edits")
    expect(parameters).to_have_value("cost = 1.1 in [0, 8]")

    dashboard.settle()
    page.reload()
    expect(parameters).to_have_value("cost = 1.1 in [0, 8]")

    parameters.fill("cost = 2; rate = 3")  # the old slider must not write its value back
    page.get_by_label("Leader's objective").fill("rate * tax * output")
    dashboard.see("F = 37.5")
    expect(parameters).to_have_value("cost = 2; rate = 3")

    story = page.get_by_text("A government sets a tax").locator("visible=true")
    expect(story).to_have_count(1)
    for owner, name in (("Leader", "a"), ("Follower", "b")):
        page.get_by_label(f"{owner}'s variables", exact=True).fill(f"{name} in [0, 1]")
        page.get_by_label(f"{owner}'s objective").fill("a + b")
    page.get_by_label("Follower's constraints").fill("")
    expect(story).to_have_count(0)  # the example's story is not this problem's


def test_typed_work_survives_examples_and_reloads(dashboard):
    page = dashboard.page
    objective, parameters = (
        page.get_by_label("Leader's objective").first,
        page.get_by_role("textbox", name="Parameters").first,
    )

    def open_example(key):
        dashboard.settle()
        dashboard.choose("Example", example(key)["name"])
        expect(objective).to_have_value(example(key)["upper"]["maximize"])
        dashboard.settle()

    dashboard.open("Your_problem", problem="own-0123456789ab")
    dashboard.see("The problem in this link is not known here")
    objective.fill("7 * tax")
    dashboard.see("F = 70")
    dashboard.settle()
    page.reload()
    expect(objective).to_have_value("7 * tax")

    open_example("tax")
    page.get_by_role("slider", name="cost").press("ArrowRight")
    expect(parameters).to_have_value("cost = 1.1 in [0, 8]")
    open_example("duopoly")
    dashboard.press("Back to my edits")
    expect(objective).to_have_value("7 * tax")
    dashboard.settle()
    dashboard.press("Back to my edits")
    expect(parameters).to_have_value("cost = 1.1 in [0, 8]")
    open_example("tax")
    expect(parameters).to_have_value("cost = 1 in [0, 8]")


@pytest.mark.parametrize("name", ["tax", "linear-trap"])
def test_the_slider_for_x_is_on_a_projector_s_screen(dashboard, name):
    dashboard.open("Your_problem", problem=f"example-{name}")
    grip = dashboard.chart("landscape").locator(".slider-grip-rect")
    dashboard.settle()
    expect(grip).to_be_in_viewport(ratio=1)


def test_open_ranges_are_drawn_solved_and_kept_in_the_link(dashboard):
    page = dashboard.page
    dashboard.open("Your_problem")
    dashboard.press("New")
    expect(page.get_by_role("textbox", name="Leader's variables")).to_have_value("x in [0, 10]")
    dashboard.settle()
    page.get_by_role("textbox", name="Leader's variables").fill("x in [0, inf]")
    page.get_by_role("textbox", name="Follower's variables").fill("y free")
    expect(page.locator(".katex annotation").last).to_contain_text(r"y \in \mathbb{R}")
    dashboard.see("Only part of the box is shown")
    dashboard.settle()

    page.reload()
    expect(page.get_by_role("textbox", name="Leader's variables")).to_have_value("x >= 0")
    dashboard.press("Solve")
    dashboard.see("F = 8,")
    dashboard.chart("landscape-run")


def test_boxes_that_load_late_keep_their_text(dashboard):
    page, held = dashboard.page, []
    page.route(re.compile(r"/(TextArea|Selectbox)\.[^/]*js"), lambda route: held.append(route))
    dashboard.open("Your_problem")
    dashboard.chart("landscape")
    dashboard.press("Solve")  # a second run of the script, before the boxes exist
    dashboard.see("Answer:")
    assert held
    page.unroute_all()  # lets them through
    expect(page.get_by_label("Leader's objective").first).to_have_value("tax * output")
    expect(page.get_by_role("combobox", name="Leader's aim")).to_have_value("max")


def box(dashboard, name):
    return dashboard.page.get_by_role("textbox", name=name, exact=True).first


def as_file(name, text):
    return {"name": name, "mimeType": "text/plain", "buffer": text.encode()}


def test_type_an_indexed_integer_problem_solve_it_and_read_the_answer(dashboard):
    page = dashboard.page
    dashboard.open("Your_problem")
    dashboard.press("New")
    expect(box(dashboard, "Leader's variables")).to_have_value("x in [0, 10]")
    dashboard.settle()
    for line, words in ((MARKUP, MARKUP), ("x > 0", "Did you mean x >= 0?")):
        box(dashboard, "Leader's variables").fill(line)
        expect(page.get_by_test_id("stAlert")).to_contain_text(words)
        assert page.get_by_test_id("stAlert").text_content().isascii()  # so that a fix can be copied
        assert not page.get_by_test_id("stAlert").get_by_role("link").count()

    typed = {
        "Sets": "goods = gold, silk, tea",
        "Parameters": "room = 7; weight = [5, 3, 2]; worth[goods]",
        "Leader's variables": "ban[goods] in {0, 1}",
        "Leader's objective": "sum(worth * take)",
        "Leader's constraints": "s.t. sum(ban) <= 1",
        "Follower's variables": "take[goods] integer in [0, 3]",
        "Follower's objective": "-sum(worth[g] * take[g] for g in goods)",
        "Follower's constraints": "sum(weight * take) <= room\ntake[g] <= 3 (1 - ban[g]) for g in goods",
    }
    for name, text in typed.items():
        box(dashboard, name).fill(text)
    dashboard.see("worth[gold] has no number yet")
    dashboard.settle()
    constraints = box(dashboard, "Follower's constraints")
    assert constraints.bounding_box()["height"] > box(dashboard, "Sets").bounding_box()["height"]
    upload = page.locator(".st-key-editor-data input[type=file]")
    upload.set_input_files(as_file("worth.csv", "good;worth\ntea;3\ngold;11\nsilk;4"))
    expect(page.locator(".katex annotation").first).to_contain_text(r"\sum_{g \in \mathit{goods}}")
    dashboard.settle()

    dashboard.press("Solve")
    # Without gold, 1 silk and 2 tea; any other ban leaves 11 or more.
    dashboard.see("Answer: F = 10, f = -10")
    rows = ["ban take", "gold 1 0", "silk 0 1", "tea 0 2"]
    expect(page.locator(".answer tr")).to_have_text(rows, use_inner_text=True)
    dashboard.see("sum(weight * take) <= room · take[g] <= 3 (1 - ban[g]) for g in goods (at g = gold)")
    dashboard.see("Proved optimal")


def test_files_are_gathered_until_whole_and_followers_come_and_go(dashboard):
    page = dashboard.page
    dashboard.open("Your_problem")
    dashboard.press("File")
    dashboard.see("No MPS download")
    upload = page.get_by_test_id("stPopoverBody").locator("input[type=file]")
    upload.set_input_files(ASSETS / "examples" / "network.toml")
    dashboard.see("Add network.csv here too")
    upload.set_input_files(ASSETS / "examples" / "network.csv")
    expect(box(dashboard, "Follower's variables")).to_have_value("cars[roads] in [0, 100]")
    dashboard.settle()
    upload.set_input_files([DATA / "cases" / f"integer-both.{suffix}" for suffix in ("aux", "mps")])
    expect(box(dashboard, "Follower's variables")).to_have_value(re.compile("integer in"))
    dashboard.settle()
    with page.expect_download() as download:
        dashboard.press("Download as MPS and aux")
    assert [name[-4:] for name in zipfile.ZipFile(download.value.path()).namelist()] == [".mps", ".aux"]
    page.keyboard.press("Escape")

    dashboard.press("Add a follower")
    dashboard.see("The follower 2 has no variables")
    box(dashboard, "Follower 2's variables").fill("other binary")
    box(dashboard, "Follower 2's objective").fill("other")
    expect(page.locator(".katex annotation").last).to_contain_text("f_{2}")
    dashboard.settle()
    dashboard.press("Remove follower 2")
    expect(box(dashboard, "Follower's variables")).to_have_value(re.compile("integer in"))
