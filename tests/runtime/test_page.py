"""The operator's page, in Chromium."""

import html
import re
from datetime import datetime

import pytest
from playwright.sync_api import expect

import pems
from pems.runtime import Database, demo
from pems.runtime.web.sessions import password_hash

PHONE, TODAY = 320, "2025-03-19"
MARKUP = "<img src=x onerror=alert(1)>"


def test_the_page_shows_the_unit_takes_an_acknowledgement_and_says_when_it_is_out_of_date(unit, start, page):
    running = start(site={"unit": MARKUP}, limits={"NOx": {"value": 60, "hours": 4}}, service={"silent_after": "9000d"})
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(running.url)
    expect(page.locator("#now")).to_contain_text("No samples yet")

    data = unit.later.iloc[:3600].copy()
    data.loc["2025-03-19 08:00":"2025-03-19 20:00", "FGR"] = 15.5
    running.service.record_table(data.iloc[:-1])
    running.service.closer.settle()
    page.reload()
    value = pems.predict(unit.model, data, certificates=unit.certificate).values["NOx"].iloc[-2]
    expect(page.locator("#now .pill")).to_have_text("Provisional")
    assert float(page.locator("#now .value").inner_text()) == pytest.approx(value, abs=0.006)
    expect(page.locator("#now")).to_contain_text("4-hour rolling average")
    expect(page.locator("#now")).to_contain_text("of 60 ppm")
    expect(page.locator("#site")).to_have_text(f"Simulated plant, {MARKUP}")
    expect(page.locator("#simulated")).to_be_visible()
    expect(page.locator("#inputs tbody tr")).to_have_count(len(unit.model.inputs))
    expect(page.locator("#sensors tr", has_text="FGR").locator(".day.bad")).to_have_count(1)
    expect(page.locator("#availability")).to_contain_text("62.5 %")  # the last 24 hours have 9 of the frozen ones
    expect(page.locator("#trend canvas")).to_be_visible()
    page.get_by_role("button", name="7 days").click()
    expect(page.locator("#trend")).to_contain_text("Hourly averages")

    running.service.record_table(data.iloc[-1:].assign(AirTemp=130.0))
    expect(page.locator("#now .pill")).to_have_text("Outside the envelope")
    expect(page.locator("#inputs tr", has_text="AirTemp")).to_contain_text("130 outside")
    alarm = page.locator("#alarms tr", has_text="AirTemp 130")
    alarm.get_by_role("button").click()
    page.get_by_label("Your name").fill("Shift B")
    page.get_by_label("Comment").fill(MARKUP)
    page.get_by_label("Cause, for").select_option("monitor_malfunction")
    page.locator("dialog .primary").click()
    expect(alarm).to_contain_text(f"{MARKUP}Acknowledged by Shift B")
    assert running.service.database.comments()[0].cause == "monitor_malfunction"
    assert page.locator("img").count() == 0
    assert all(url.startswith(running.url) for url in requested)

    running.server.stop()
    expect(page.locator("#banner")).to_contain_text("The service does not answer")


def test_with_tokens_the_page_asks_for_each(unit, start, page, monkeypatch):
    monkeypatch.setenv("PEMS_READ_TOKEN", "a-read-token-for-tests")
    monkeypatch.setenv("PEMS_WRITE_TOKEN", "a-write-token-for-tests")
    running = start(certificates=None)
    running.service.record_table(unit.later.iloc[:1])
    page.goto(running.url)
    page.get_by_label("Read token").fill("a-read-token-for-tests")
    page.keyboard.press("Enter")
    expect(page.locator("#now .pill")).to_have_text("Uncertified")
    expect(page.locator("#banner")).to_contain_text("not current")
    page.locator("#alarms button").click()
    page.get_by_label("Your name").fill("Shift B")
    page.locator("dialog .primary").click()
    expect(page.locator("#refusal")).to_contain_text("needs the write token")
    page.get_by_label("Write token").fill("a-write-token-for-tests")
    page.locator("dialog .primary").click()
    expect(page.locator("#alarms")).to_contain_text("Acknowledged by Shift B")


def test_an_operator_signs_in_looks_back_makes_entries_and_downloads_on_a_phone(unit, start, page):
    user = {"roles": "operate", "password_hash": password_hash("a few plain words")}
    limits = {"NOx": {"value": 60, "subpart": "KKKK", "cases": [{"when": "Steam < 100", "value": 90}]}}
    running = start(service={"users": {"Shift B": user}}, limits=limits)
    data, database = unit.later.iloc[1440:3000].copy(), running.service.database
    data.loc["2025-03-19 04:00":"2025-03-19 05:59", "AirTemp"] += 80
    running.service.record_table(data)
    running.service.settle()

    def fits():
        return page.evaluate("document.documentElement.scrollWidth") <= PHONE

    def enter(button, effect=None, **fields):
        page.get_by_role("button", name=button).first.click()
        for name, value in fields.items():
            page.locator(f"dialog [name={name}]").fill(value)
        assert page.locator("#entry").bounding_box()["width"] <= PHONE
        if effect:
            expect(page.locator("#effect")).to_contain_text(effect)
        page.locator("dialog .primary").click()
        expect(page.locator("#entry")).to_be_hidden()

    def downloaded(button):
        with page.expect_download() as download:
            page.get_by_role("button", name=button, exact=True).click()
        return download.value.path().read_text("utf-8")

    page.set_viewport_size({"width": PHONE, "height": 800})
    page.goto(running.url)
    page.get_by_label("Name", exact=True).fill("Shift B")
    page.get_by_label("Password").fill("a few plain words")
    page.keyboard.press("Enter")
    expect(page.locator(".downtime")).to_contain_text("against 5 %")
    expect(page.locator("#alarms")).to_contain_text("2 of 4 hours were valid")
    assert fits()
    enter("Acknowledge all")
    assert {alarm.acknowledged_by for alarm in database.alarms() if alarm.ended} == {"Shift B"}

    page.get_by_role("link", name="Hours").click()
    page.get_by_role("button", name="Yesterday").click()
    expect(page.locator("#hours tbody tr")).to_have_count(24)
    values = pems.predict(unit.model, data, certificates=unit.certificate).values["NOx"]
    shown = page.locator("#hours tr", has_text="03-19 10:00").locator("td").nth(1).inner_text()
    assert float(shown) == pytest.approx(values["2025-03-19 10:00":"2025-03-19 10:59"].mean(), abs=0.006)
    page.get_by_label("Only invalid").check()
    expect(page.locator("#hours tbody tr")).to_have_count(2)
    enter("Give a cause", text=f"={MARKUP}")
    expect(page.locator("#hours tr", has_text="03-19 05:00")).to_contain_text(MARKUP)
    assert fits()
    assert len(downloaded("Download CSV").splitlines()) == 1 + 24

    page.get_by_role("link", name="Sensors").click()
    expect(page.locator("#estimates canvas")).to_have_count(len(unit.model.inputs))
    assert fits()

    page.get_by_role("link", name="Log").click()
    enter("+ Maintenance", start="2025-03-19T08:00", end="2025-03-19T08:20", text="Calibration")
    enter("+ Spot check", "more hours lost", day="2025-03-19T00:00", reading="100", reference="110", tolerance="2")
    expect(page.locator("#past-entries tr", has_text="Shift B").filter(has_not_text="Acknowledgement")).to_have_count(3)
    expect(page.locator("#past-entries")).to_contain_text("Spot check failed")
    assert fits()
    running.service.settle()
    assert not database.values("2025-03-19", "2025-03-20")["quality_assured"].any()

    page.get_by_role("link", name="Reports").click()
    assert f"'={MARKUP}" in downloaded("Comments")
    report = downloaded("HTML")
    assert (html.escape(MARKUP) in report, MARKUP in report) == (True, False)
    assert page.locator("img").count() == 0


def test_a_sensor_that_will_void_today_shows_in_the_headline_the_inputs_and_the_sensors(unit, start, page):
    running, data = start(service={"close_after": "1h"}), unit.later[f"{TODAY} 00:00" : f"{TODAY} 11:59"].copy()
    data.loc[f"{TODAY} 06:00" :, "FGR"] = 15.5
    running.service.record_table(data)
    page.goto(running.url)
    expect(page.locator("#now .pill")).to_have_text("Set to be void")
    expect(page.locator("#inputs tr", has_text="FGR")).to_contain_text("Faulty")
    page.get_by_role("link", name="Sensors").click()
    page.locator("#past-sensors tr", has_text="FGR").get_by_role("button").last.press("Enter")
    expect(page.locator("#toast")).to_contain_text("so far today, unchanged")


def sign_in(page, name):
    page.get_by_label("Name", exact=True).fill(name)
    page.get_by_label("Password").fill("a few plain words")
    page.keyboard.press("Enter")
    expect(page.locator("#user")).to_have_text(name)


def test_two_users_at_once_a_lost_answer_and_a_restart_in_the_middle_of_a_form(unit, start, browser, page, free_port):
    stored = password_hash("a few plain words")
    users = {name: {"roles": role, "password_hash": stored} for name, role in (("A", "operate"), ("B", "view"))}
    tables = {"service": {"users": users, "port": free_port}, "limits": {"NOx": {"value": 60}}}
    running, data = start(**tables), unit.later.loc["2025-03-19"].iloc[::5].copy()
    data.loc["2025-03-19 04:00":"2025-03-19 05:59", "Steam"] = None
    running.service.record_table(data)
    running.service.settle()
    other, days = browser.new_page(), "2025-03-19/2025-03-19"
    for own, name, view in ((page, "A", f"hours/{days}?trouble=1"), (other, "B", f"log/{days}")):
        own.goto(f"{running.url}/#{view}")
        sign_in(own, name)
    expect(other.locator("#role")).to_contain_text("Viewer")
    expect(page.locator("#hours tbody tr")).to_have_count(2)
    expect(page.locator("#downtime")).to_contain_text("2025-03-19 04:00 to 06:002.0 hMissing input: Steam")

    page.get_by_role("button", name="Give a cause").first.click()
    assert "process" not in page.locator("#entry option").evaluate_all("all => all.map(option => option.value)")
    page.get_by_label("What happened").fill("https://example.com/" + "long" * 80)
    running.stop()
    expect(page.locator("#banner")).to_contain_text("does not answer")
    running = start(**tables)
    expect(page.locator("#login")).to_contain_text("What you were entering is kept")
    sign_in(page, "A")
    sign_in(other, "B")

    def lose_the_answer(route):
        answer = route.fetch()
        route.fulfill(response=answer) if route.request.post_data_json.get("preview") else route.abort()

    page.route("**/v1/comments", lose_the_answer)
    page.locator("#entry .primary").click()
    expect(page.locator("#refusal")).to_contain_text("may not be recorded")
    page.unroute("**/v1/comments")
    page.locator("#entry .primary").click()
    expect(page.locator("#entry")).to_be_hidden()
    assert [comment.text[:12] for comment in running.service.database.comments()] == ["https://exam"]
    expect(other.locator("#past-entries tr", has_text="example.com")).to_have_count(1)
    assert other.evaluate("document.documentElement.scrollWidth <= innerWidth")
    other.close()

    page.locator("#hours tr", has_text="03-19 05:00").locator("td").nth(2).click()
    for text in ("Steam is missing", "12 missing", "example.com"):
        expect(page.locator("#explanation")).to_contain_text(text)
    with page.expect_download() as download:
        page.get_by_role("button", name="Save as PDF").click()
    assert download.value.path().read_bytes().startswith(b"%PDF")
    page.get_by_role("button", name="Close").click()

    page.get_by_label("Last day").press_sequentially("0322")
    expect(page).to_have_url(f"{running.url}/#hours/2025-03-19/2025-03-22?trouble=1")
    page.get_by_role("link", name="Log").click()
    page.get_by_role("button", name="Withdraw").click()
    page.get_by_label("Reason").fill("The wrong hour")
    page.locator("#entry .primary").click()
    expect(page.locator("#past-entries")).to_contain_text(
        re.compile(r"example.com.*Withdrawn by A at .*The wrong hour")
    )


def test_the_demo_plays_simulated_data_live_and_replaces_only_its_own_database(unit, db, monkeypatch, eventually):
    from pems.runtime.web.server import Server

    began = datetime.now()
    monkeypatch.setattr(demo, "_LIVE_STEP", demo._LIVE_STEP / 25)
    monkeypatch.setattr(Server, "run", lambda _: eventually(lambda: Database(db).span[1] > began))
    for _ in range(2):
        served = demo.serve_simulated(unit.model, unit.certificate, unit.settings, unit.later, db, 0)
        assert served.samples == len(Database(db).values()) > 1440
    with pems.runtime.Service(unit.model, db=db) as service:
        service.record_table(unit.later.iloc[:1], backfill=True)
    with pytest.raises(pems.InputError, match="that the demo did not make"):
        demo.serve_simulated(unit.model, unit.certificate, unit.settings, unit.later, db, 0)
