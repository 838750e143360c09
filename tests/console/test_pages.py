from urllib.parse import quote

from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"
FLIGHT = {"start": "2030-06-01", "end": "2030-06-10"}


def test_a_contract_named_as_markup_is_only_text_on_every_page_wide_and_narrow(desk):
    http = desk.start()
    terms = {"name": MARKUP, "category": MARKUP, "targeting": f'geo in (us, "{MARKUP}")'}
    http.book(quote(MARKUP, safe=""), goal=90_000, **terms, **FLIGHT)
    http.replan()

    def check_availability():
        desk.press("Check availability")
        desk.sees("Who else takes this traffic")

    def explain():
        desk.fill({"Attributes": "geo = us"})
        desk.press("Explain")
        desk.sees("Chance")

    def upload():
        desk.upload(f"id,goal,name\n{MARKUP},5,{MARKUP}\n", f"{MARKUP}.csv")
        desk.sees("1 to replace")

    pages = {
        "": lambda: desk.sees("Needs attention"),
        "contracts": lambda: desk.sees("1–1 of 1"),
        "contract": lambda: desk.sees("would fit"),
        "edit": lambda: desk.is_on(f"Edit {MARKUP}"),
        "availability": check_availability,
        "request": explain,
        "upload": upload,
    }
    for name, use in pages.items():
        desk.page.set_viewport_size({"width": 1280, "height": 800})
        desk.visit(name, id=MARKUP)
        use()
        expect(desk.page.locator("main")).to_contain_text(MARKUP)
        expect(desk.page.locator("main img")).to_have_count(0)
        desk.page.set_viewport_size({"width": 320, "height": 640})
        assert desk.page.evaluate("document.documentElement.scrollWidth") <= 320, name


def test_an_id_with_odd_characters_is_opened_paused_resumed_and_deleted(desk):
    http = desk.start(supply=False, planner=False)
    odd = "eu/../50% off?x=1&y#é+/pause"
    http.ok("POST", "/contracts", [{"id": odd, "goal": 10}, {"id": "eu", "goal": 10}])
    desk.visit("contracts")
    desk.follow(odd)
    desk.is_on(odd)
    desk.press("Pause")
    expect(desk.page.get_by_role("button", name="Resume")).to_be_focused()
    assert {one["id"]: one["paused"] for one in http.ok("GET", "/contracts")} == {
        odd: True,
        "eu": False,
    }
    desk.page.keyboard.press("Enter")
    desk.sees("Resumed.")
    desk.press("Delete")
    desk.page.get_by_role("dialog").get_by_role("button", name="Delete").click()
    desk.is_on("Contracts")
    assert [one["id"] for one in http.ok("GET", "/contracts")] == ["eu"]
    desk.page.go_back()
    desk.sees("There is no contract")


def test_the_chart_has_delivery_goal_line_and_projection_and_is_read_by_keyboard(desk):
    http = desk.start()
    contract = {"id": "c", "goal": 50_000, "delivered": 8_000, "targeting": "geo = ca"}
    http.ok("POST", "/contracts", [contract | FLIGHT])
    http.replan()
    desk.visit("contract", id="c")
    desk.sees("It is heading for a shortfall of 2,000.")
    legend = desk.page.locator(".legend")
    for reading in ("Delivered8,000", "Projected48,000", "Goal line10,000", "Carried over"):
        expect(legend).to_contain_text(reading)
    expect(desk.page.locator(".plot .series")).to_have_count(4)
    desk.page.get_by_role("img", name="Delivery over time").press("End")
    expect(legend).to_contain_text("Goal line50,000")
    expect(legend).to_contain_text("11 Jun 2030, 00:00 UTC")


def test_the_list_sorts_and_filters_ten_thousand_and_draws_one_page(desk):
    http = desk.start(supply=False, planner=False)
    rows = [{"id": f"line {n}", "goal": 1000 + n, "paused": n == 77} for n in range(10_000)]
    http.ok("POST", "/contracts", rows)
    desk.visit("contracts")
    names = desk.page.locator("tbody tr a")
    desk.sees("1–50 of 10,000")
    expect(names).to_have_count(50)
    desk.press("Goal")
    expect(names.first).to_have_text("line 9999")
    desk.press("Next")
    expect(names.first).to_have_text("line 9949")
    desk.press("Contract")
    expect(names.nth(10)).to_have_text("line 10")
    desk.fill({"Find contracts": "LINE 777"})
    desk.sees("1–19 of 19")
    desk.follow("line 7777")
    desk.is_on("line 7777")
    desk.page.go_back()
    desk.sees("1–19 of 19")
    desk.fill({"Find contracts": ""})
    desk.press("Paused 1")
    expect(names).to_have_text(["line 77"])


def test_the_list_opens_with_the_dearest_risk_first(desk):
    http = desk.start()
    http.book("a-fine", goal=10, targeting="geo = us")
    http.book("b-cheap", goal=500, cpm=1, targeting="geo = fr")
    http.book("c-dear", goal=500, cpm=9, targeting="geo = de")
    http.replan()
    desk.visit("contracts")
    expect(desk.page.locator("tbody tr a")).to_have_text(["c-dear", "b-cheap", "a-fine"])
    desk.follow("Overview")
    expect(desk.figure("Penalty at risk")).to_have_text("22.00")


def test_a_tried_request_is_explained_and_counts_nothing(desk):
    http = desk.start(serve_token="for servers")
    http.book("wanted", goal=30_000, targeting="geo = us")
    http.book("capped", goal=10, frequency_cap="1/day")
    http.book("abroad", goal=10, targeting="geo = ca")
    http.replan()
    desk.visit("request")
    desk.fill({"Attributes": "geo = us", "Candidates": "wanted|capped|abroad|nobody"})
    desk.press("Explain")
    desk.fill({"Serve token": "for servers"})
    desk.press("Sign in")
    expect(desk.row("wanted")).to_contain_text("50%")
    expect(desk.row("capped")).to_contain_text("no user id")
    expect(desk.row("abroad")).to_contain_text("targeting does not match")
    expect(desk.row("nobody")).to_contain_text("No contract has this id")

    desk.fill({"User id": "u1", "Slots": "99", "Spot CPM": "2.5", "Click rate": "0.5%"})
    desk.press("Explain")
    desk.sees_error("Slots", "Input should be less than or equal to 32. Ad slots on the page.")
    desk.fill({"Slots": "2"})
    with desk.page.expect_request("**/serve") as sent:
        desk.press("Explain")
    extras = {"user_id": "u1", "slots": 2, "spot_cpm": 2.5, "click_rate": 0.005, "explain": True}
    assert sent.value.post_data_json.items() >= extras.items()
    expect(desk.row("capped")).to_contain_text("%")
    assert http.delivered("wanted") == 0


def test_an_earlier_plan_is_served_again_after_a_rollback(desk):
    http = desk.start()
    http.book("c", goal=10)
    earlier = http.replan()["plan_version"]
    http.replan()
    desk.visit("plans")
    desk.press(f"Roll back to plan {earlier}")
    desk.press("Serve it")
    desk.sees(f"The proof for plan {earlier}")
    assert http.serve("c")["plan_version"] == earlier


def test_an_empty_service_says_what_to_do_first_and_is_reached_by_keyboard(desk):
    desk.start(supply=False, count_on="render")
    desk.visit()
    desk.sees("Start with your contracts")
    expect(desk.page.get_by_role("dialog")).to_have_count(0)
    keyboard = desk.page.keyboard
    for key in ("Tab", "Enter", "Tab", "Tab", "Enter"):
        keyboard.press(key)
    expect(desk.page.get_by_role("heading", name="Book a contract")).to_be_focused()
    keyboard.press("Tab")
    keyboard.type("first")
    desk.field("Goal").press_sequentially("1000")
    keyboard.press("Enter")
    desk.sees("There is no forecast yet.")
    desk.page.get_by_role("button", name="Book", exact=True).press("Enter")
    desk.is_on("first")
    desk.follow("Overview")
    expect(desk.figure("An impression counts")).to_have_text("When the ad renders")
