from pathlib import Path
from urllib.parse import parse_qs, urlparse

from playwright.sync_api import expect

from bilevel_core.edge_pricing.user_table import users_from_bytes
from bilevel_core.problems import get_problem

TABLE = "Site A\n\nData size;Name;Distance\n4,5;=2*3*4;200\n8;<b>Łódź</b>;400\n".encode("cp1250")


def see_exact_profit(dashboard, **parameters):
    profit = get_problem("mec", **{"capacitance": 1e-27, **parameters}).optimum.F
    expect(dashboard.page.get_by_test_id("stMetricValue").first).to_have_text(f"{profit:,.2f}")


def view(dashboard, name):
    dashboard.page.get_by_role("radio", name=name, exact=True).click()


def upload(dashboard, data):
    file = {"name": "users.csv", "mimeType": "text/csv", "buffer": data}
    dashboard.page.locator("input[type=file]").set_input_files(file)


def test_the_equilibrium_follows_sliders_presets_and_uploads(dashboard):
    page = dashboard.page
    dashboard.open("Edge_pricing")
    see_exact_profit(dashboard)
    page.get_by_role("slider", name="Server cost").press("ArrowRight")
    see_exact_profit(dashboard, server_cost=1.25)
    dashboard.press("The paper's setting")
    see_exact_profit(dashboard, capacitance=1e-26)

    view(dashboard, "Your users")
    upload(dashboard, TABLE)
    dashboard.choose("Which reading is right?", "<b>Łódź</b> (Central European)")
    expect(page.locator("canvas td", has_text="Łódź")).to_have_count(1)
    upload(dashboard, b"name,distance,data\nA,far,2\n")
    dashboard.see("Row 2, column B")

    view(dashboard, "What to charge")
    own = {"capacitance": 1e-26, **users_from_bytes(TABLE)}
    see_exact_profit(dashboard, **own)
    hovers = dashboard.chart("map").evaluate("chart => chart.data[2].hovertext")
    assert "&lt;b&gt;Łódź" in hovers[1]
    page.reload()
    see_exact_profit(dashboard, **own)
    with page.expect_download() as download:
        dashboard.press("Each user's price (CSV)")
    assert "\n'=2*3*4,200.0,4.5,20.0," in Path(download.value.path()).read_text(encoding="utf-8-sig")

    view(dashboard, "Your users")
    upload(dashboard, b"name,distance,data\nNear,10,2\nFar *one*,700,9\n")
    dashboard.see("Far *one* cannot be served")
    view(dashboard, "What to charge")
    see_exact_profit(dashboard, **own)
    dashboard.press("Leave this user out")
    see_exact_profit(dashboard, capacitance=1e-26, distances_m=[10], data_kbit=[2])

    view(dashboard, "Who stops when")
    dashboard.enter("Try one price for all", 11)
    dashboard.see("At 11 the provider earns 3.60")  # 0.36 Gcycles at a margin of 10


def test_a_market_of_ones_own_is_pinned_compared_and_hedged(dashboard):
    page, rows = dashboard.page, "<i>A</i>,51.5,-0.12,5,0.8,Gold,6,red\nB,51.501,-0.121,3,,Plain,6,blue\n"
    dashboard.open("Edge_pricing", view="Users", deadline_s=1.2)
    upload(dashboard, f"name,lat,lon,data_kbit,deadline_s,segment,current_price,colour\n{rows}".encode())
    dashboard.enter("Server's latitude", 51.499)
    dashboard.enter("Server's longitude", -0.12)
    dashboard.see("Columns not used: colour.")

    view(dashboard, "What to charge")
    expect(page.locator(".price-list dd")).to_have_text(["7.99", "7.99", "11.95", "11.95"])
    dashboard.press("Pin")
    dashboard.see("Changed since the pin: nothing yet")
    page.get_by_role("slider", name="Server cost").press("ArrowRight")
    dashboard.see("Changed since the pin: server cost 1 → 1.25.")
    page.reload()
    dashboard.see("Changed since the pin: server cost 1 → 1.25.")
    dashboard.see("Columns not used: colour.")
    expect(page.get_by_test_id("stMetricDelta")).to_have_text("-0.36")  # a quarter for each of 1.44 Gcycles

    view(dashboard, "What it gains")
    dashboard.see("move most is that of B, from 6 to 11.95")
    view(dashboard, "If unsure")
    dashboard.see("The hedged prices earn")


def test_a_sweep_fills_in_and_solvers_are_scored(dashboard):
    dashboard.open(
        "Edge_pricing",
        n_users=3,
        view="Sweep",
        sweep="max_ghz",
        against="capacitance",
        lower_budget=3000,
        speed="full",
    )
    dashboard.see("Download the sweep")
    traces = dashboard.chart("sweep").evaluate("chart => chart.data.map(trace => trace.name)")
    assert "Someone cannot be served" in traces

    view(dashboard, "Solvers")
    dashboard.press("Run")
    dashboard.see("Download the scores")
    runs = parse_qs(urlparse(dashboard.page.url).query)["run"][0]

    dashboard.open("Edge_pricing", run=",".join(runs.split(",")[::-1]))
    dashboard.see("Download their prices")
    assert parse_qs(urlparse(dashboard.page.url).query)["algorithm"] == ["go-bl-cma-es,bl-cma-es,auto"]
    exact = dashboard.chart("true-profit").evaluate("chart => chart.layout.shapes[0].y0")
    assert exact == get_problem("mec", n_users=3, capacitance=1e-27).optimum.F
    view(dashboard, "What to charge")
    see_exact_profit(dashboard, n_users=3)
