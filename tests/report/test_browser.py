"""The page in headless Chromium, with no network."""

import os
import shutil
import warnings

import numpy as np
import pytest

import linksim
from tests.report.pages import MARKUP, value

DESKTOP, PHONE, A4 = 1280, 375, 688  # CSS pixels; the last between the printed margins


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("LINKSIM_REQUIRE_BROWSER") else pytest.skip
        give_up("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Opens a report. An error in it, or a request for anything else, fails the test."""
    context, faults = browser.new_context(offline=True), []

    def visit(path, width=DESKTOP):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message))
        page.on("request", lambda r: r.url.startswith(("data:", path.as_uri())) or faults.append(r))
        page.goto(path.as_uri())
        return page

    yield visit
    context.close()
    assert not faults


@pytest.fixture(scope="module")
def many_page(run):
    """25 pairs, some with the longest names allowed."""
    books = {
        f"{side}.codebooks.{name}": {"kind": "dft", "stages": [[1, 4]]}
        for side in ("bs", "ue")
        for name in ("dft", "slepian", "the_longest_name_that_is_allowed_is_this", "b", "c")
    }
    result = run({"drops": 2, "warmup_ms": 100, "layout.ues_per_sector": 2} | books)
    assert len(result.scenario.pairs) == 25
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        page = linksim.write_report(result)
    return page


def _legend(page, figure, pair):
    return page.locator(f'#figure-{figure} [data-toggle="{pair}"]')


def _shown(page, figure):
    return set(
        page.locator(f"#figure-{figure} [data-series]:not(.off)").evaluate_all(
            "parts => parts.map(part => part.dataset.series)"
        )
    )


def test_a_users_text_stays_text(visit, busy_page):
    page = visit(busy_page)
    assert page.title() == page.locator("h1").text_content() == MARKUP
    assert page.locator(".prose").first.text_content() == f"About {MARKUP}"
    assert "<b>$x_$</b>" in page.locator("#figure-drop-map text").all_text_contents()


def test_a_click_hides_a_pair_in_every_figure_and_another_brings_it_back(visit, busy_page):
    page = visit(busy_page)

    def drawn():
        return page.locator('[data-series="dft/dft"]').evaluate_all(
            "parts => parts.filter(part => getComputedStyle(part).display != 'none').length"
        )

    before = drawn()
    _legend(page, "capacity", "dft/dft").click()
    assert before >= 9 and drawn() == 0
    assert _shown(page, "sinr") == {"slepian/dft", "_vendor/dft"}
    _legend(page, "timeline", "dft/dft").click()
    assert drawn() == before


def test_values_are_read_off_a_curve_by_typing_and_by_pointing(visit, busy, busy_page):
    page, capacity = visit(busy_page), busy.read("samples", pair="dft/dft").capacity
    entry = _legend(page, "capacity", "dft/dft")
    page.locator("#figure-capacity input").fill("80")
    assert value(entry.locator("b").text_content()) == pytest.approx(
        capacity.quantile(0.8), abs=0.006
    )

    # Point at one of the curve's own markers: both readings must describe that place.
    marker = page.locator('#figure-capacity [data-series="dft/dft"] use').last
    marker.scroll_into_view_if_needed()
    box = marker.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    percent = float(page.locator("#figure-capacity input").input_value())
    assert percent != 80
    assert value(entry.locator("i").text_content()[:-1]) == pytest.approx(percent, abs=1.5)
    assert value(entry.locator("b").text_content()) == pytest.approx(
        capacity.quantile(percent / 100), abs=0.006
    )


def test_any_two_pairs_can_be_compared(visit, busy, busy_page):
    page = visit(busy_page)
    for label, choice in (("Pair", "_vendor/dft"), ("Other pair", "slepian/dft")):
        page.get_by_label(label, exact=True).select_option(choice)
    gain = busy.gain("_vendor/dft", "slepian/dft")
    words = page.locator(".picker output").inner_text()
    found = [value(words.split()[k].strip(",)")) for k in (0, 4, 6)]
    assert found == pytest.approx([gain.value, gain.low, gain.high], abs=0.006)


def test_each_of_25_pairs_has_one_line_style_of_its_own_even_in_grey(visit, many_page):
    drawn = visit(many_page).evaluate(
        """[...document.querySelectorAll('[data-series*="/"]')].map(part => {
            const line = getComputedStyle(part.querySelector(":scope > path"));
            const marker = document.querySelector(part.querySelector("use").getAttribute("href"));
            const dashes = line.strokeDasharray.split(",").map(
                dash => (parseFloat(dash) / parseFloat(line.strokeWidth)).toFixed(1));
            return [part.dataset.series, line.stroke, dashes.join(), marker.getAttribute("d")];
        })"""
    )
    styles = {tuple(row) for row in drawn}
    assert len(drawn) >= 3 * 25
    assert len(styles) == len({(dashes, marker) for _, _, dashes, marker in styles}) == 25


def test_25_pairs_can_be_cut_down_to_the_leaders_without_losing_the_codebooks(visit, many_page):
    page = visit(many_page)
    page.locator("#figure-capacity").get_by_text("Only the leaders").click()
    assert "dft/dft" in _shown(page, "sinr") and len(_shown(page, "sinr")) <= 3
    assert len(_shown(page, "spherical-coverage")) == 5
    page.locator("#figure-sinr").get_by_text("Show all").click()
    assert len(_shown(page, "capacity")) == 25


@pytest.mark.parametrize("report", ["busy_page", "many_page"])
def test_nothing_spills_over_and_every_label_can_be_read(visit, request, report):
    page = visit(request.getfixturevalue(report))
    for width, media in ((DESKTOP, "screen"), (PHONE, "screen"), (A4, "print")):
        page.set_viewport_size({"width": width, "height": 900})
        page.emulate_media(media=media)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, (width, media)
        sizes_px = page.locator(".plot text").evaluate_all(
            """texts => texts.map(text => parseFloat(getComputedStyle(text).fontSize)
                * text.ownerSVGElement.getScreenCTM().a)"""
        )
        assert np.median(sizes_px) >= 7.5 and min(sizes_px) >= 5.8, (width, media)


def test_printing_opens_what_is_folded_and_leaves_out_the_controls(visit, busy_page):
    page = visit(busy_page)
    settings = page.locator("details table")
    assert not settings.is_visible()
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert settings.is_visible() and not page.locator("nav").is_visible()
