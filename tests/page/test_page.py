"""The analyst's page, in real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from support.books import quotes
from support.series import as_ticks, changes, predictable, prices
from support.service import config_file, serve

ODD = "<b>x</b>/&#?"

expect.set_options(timeout=20_000)


@pytest.fixture
def page(browser):
    """It fails the test on a script error, a broken policy, or a request to anywhere else."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on(
        "console", lambda line: faults.extend([line.text] * ("Failed to load" not in line.text))
    )
    page.on(
        "request", lambda r: faults.extend([r.url] * (not r.url.startswith("http://127.0.0.1")))
    )
    yield page
    assert faults == []


def test_from_empty_to_live_to_stale_to_disconnected_and_back(tmp_path, page):
    ticks = as_ticks(
        ODD, prices([*changes(900, autocorrelation=-0.5), *changes(60, 1, -0.5, 0.05)])
    )
    with serve(
        tmp_path,
        "--config",
        config_file(tmp_path, "defaults = {stale_after = '4s', max_delay = 'any'}"),
    ) as service:
        page.goto(service.url)
        expect(page.get_by_text("No streams yet")).to_be_visible()

        service.learn(ticks[:1])
        page.get_by_role("link", name=ODD).click()
        expect(page.get_by_role("heading", level=1)).to_have_text(ODD)
        expect(page.locator(".bar .badge").first).to_have_text("warming up")
        expect(page.get_by_text("No rules yet")).to_be_visible()

        service.learn(ticks[1:])
        expect(page.get_by_text("step 960")).to_be_visible()
        page.reload()  # the URL alone leads here
        expect(page.get_by_role("img", name="The last 250 values")).to_be_visible()
        expect(
            page.get_by_role("img", name=re.compile(r"The ellipses of \d rules"))
        ).to_be_visible()
        expect(page.get_by_role("img", name="forecast change")).to_be_visible()
        expect(page.get_by_role("region", name="Rules", exact=True)).to_contain_text(
            "IF volatility is"
        )
        expect(page.get_by_role("region", name="Events")).to_contain_text("The regime changed")
        explanation = service.client.explanation(ODD)
        for part in (
            *explanation.text.split(explanation.volatility.text),
            explanation.volatility.text,
        ):
            expect(page.get_by_text(part.strip())).to_be_visible()
        tails = page.get_by_role("region", name="Volatility and tails")
        cells = tails.get_by_role("row", name="99%").get_by_role("cell").all_inner_texts()
        served = service.client.forecast(ODD)
        assert [float(cell.replace(",", "")) for cell in cells] == pytest.approx(
            [served.quantiles["0.99"], served.expected_shortfall["0.99"]], rel=1e-4
        )
        assert page.locator("b").count() == 0
        assert "NaN" not in page.content()
        expect(page.get_by_text("stale", exact=True)).to_be_visible()
        expect(page.get_by_text("the next step is overdue")).to_be_visible()

        service.stop()
        expect(page.get_by_role("alert")).to_contain_text("Disconnected")
        service.start()
        expect(page.get_by_role("status")).to_have_text("live")


def test_a_thousand_streams_by_keyboard_behind_a_key_and_on_a_phone(tmp_path, page):
    with serve(tmp_path, key="writer", read_keys="reader", write_keys="writer") as service:
        service.learn([{"symbol": f"S{number:04}", "value": 1 + number} for number in range(1100)])
        service.learn(as_ticks("WTI/long.name:with-many-parts", predictable(700)))
        page.goto(service.url)
        for key in ("wrong", "reader"):
            expect(page.get_by_label("Read key")).to_be_focused()
            page.keyboard.type(f"{key}\n")
            if key == "wrong":
                expect(page.get_by_text("That key is not known.")).to_be_visible()
        expect(page.get_by_text("1,101 in all")).to_be_visible()
        expect(page.locator("tbody tr")).to_have_count(200)

        page.set_viewport_size({"width": 375, "height": 700})
        page.keyboard.type("/wti")
        expect(page.locator("tbody tr")).to_have_count(1)
        assert page.url.endswith("q=wti")
        expect(page.locator("tbody tr")).to_contain_text("normal volatility")
        assert page.evaluate("document.querySelector('.scroll').scrollWidth") <= 375
        page.keyboard.press("Enter")
        page.get_by_role("group", name="Chart").focus()
        page.keyboard.press("ArrowLeft")
        expect(page.locator(".readout")).to_contain_text("forecast was")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        page.keyboard.press("Escape")
        expect(page.get_by_role("heading", level=1)).to_have_text("Streams")

        page.goto(f"{service.url}/#/?symbol=nobody")
        expect(page.get_by_text("No such stream yet")).to_be_visible()


def test_horizons_are_a_fan_and_a_table_and_each_can_be_explained(tmp_path, page):
    with serve(tmp_path, "--horizon", "5s", "--horizon", "10") as service:
        service.learn(quotes(4000))
        page.goto(f"{service.url}/#/?symbol=BOOK")
        expect(page.locator("svg .horizon text")).to_have_text(["10", "5s"])  # nearest first
        rows = page.get_by_role("region", name="Horizons").get_by_role("rowheader")
        expect(rows).to_have_text(["next step", "10 steps", "5s"])
        expect(page.get_by_text("would not pay", exact=True)).to_be_visible()
        page.get_by_role("group", name="Horizon").get_by_role("button", name="5s").click()
        page.reload()
        expect(
            page.get_by_text(service.client.explanation("BOOK", horizon="5s").volatility.text)
        ).to_be_visible()
        expect(page.get_by_role("region", name="Rules", exact=True)).to_contain_text("over 5s")
        assert "NaN" not in page.content()
        page.set_viewport_size({"width": 375, "height": 700})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 375")


def test_the_apis_own_page_needs_no_other_server(service, page):
    page.goto(f"{service.url}/docs")
    expect(page.get_by_text("/v1/ticks", exact=True)).to_be_visible()
