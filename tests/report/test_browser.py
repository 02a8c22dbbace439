"""The page in headless Chromium, with no network."""

import contextlib
import csv
import json
import os
import re
import shlex
import shutil
import warnings
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyogrio
import pytest
from PIL import Image

import linksim
from linksim.cli import main
from linksim.io.positions import to_earth
from linksim.report.figures.style import figure_of, look, new_axes, pens
from linksim.report.page.content import Chart, Opening, Page, Readout
from linksim.report.page.render import html_files
from linksim.report.sections.mobility import recovery_times_ms
from tests.figures import blank_figures
from tests.optimize.codebooks.cases import sectors_with_ues, shorten_rivals
from tests.optimize.masts.cases import behind_a_block
from tests.optimize.scene_fit import made_up
from tests.report.pages import FORMULA, MARKUP, ORIGIN, value
from tests.scenarios import SMALL, small

DESKTOP, PHONE, A4 = 1280, 390, 688  # CSS pixels; the last between the printed margins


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

    def visit(path, width=DESKTOP, unfold=True):
        folder = path.parent.as_uri()
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message))
        page.on("request", lambda r: r.url.startswith(("data:", folder)) or faults.append(r))
        page.goto(path.as_uri())
        if unfold:
            page.evaluate("document.querySelector('.unfold')?.click()")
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


def _command(*words, within=None):
    """Run linksim as the shell would."""
    with (
        contextlib.chdir(within or "."),
        warnings.catch_warnings(),
        pytest.MonkeyPatch.context() as patch,
        pytest.raises(SystemExit) as ended,
    ):
        warnings.simplefilter("ignore", linksim.LinksimWarning)
        shorten_rivals(patch)
        main([*map(str, words)])
    assert ended.value.code == 0


def _page_of(folder, *words):
    _command(*words, "--out", "page", within=folder)
    return folder / "page/report.html"


def _design_page(folder, changes):
    small(changes).save(folder / "scenario.toml")
    quick = ["--training-drops", 4, "--choosing-drops", 3, "--steps", 5, "--mast-error-deg", 0]
    words = ["design", "scenario.toml", "--side", "bs", "--like", "dft", "--to", "new.json"]
    return _page_of(folder, *words, *quick, "--workers", 1)


@pytest.fixture(scope="module")
def winning_design_page(tmp_path_factory):
    """The table's two beams miss the UEs, which all stand in one direction."""
    folder = tmp_path_factory.mktemp("wins")
    changes = {"drops": 4, "bs.codebooks.dft.stages": [[1, 2]], "search.method": "genie"}
    return _design_page(folder, sectors_with_ues(folder, [-1, 0, 1] * 2) | changes)


@pytest.fixture(scope="module")
def losing_design_page(tmp_path_factory):
    """One UE on one ray, straight ahead of one sector: no beam beats the uniform one."""
    folder = tmp_path_factory.mktemp("loses")
    changes = {"bs.rows": 1, "bs.codebooks.dft.stages": [[1, 1]], "search.method": "genie"}
    return _design_page(
        folder, sectors_with_ues(folder, [0]) | changes | {"channel.multipath": False}
    )


@pytest.fixture(scope="module")
def spherical_page(tmp_path_factory):
    keys = ["--set", "ue.grips.fist.regions=[{loss_db=6}]", "--set", "radio.carrier_ghz=28"]
    return _page_of(tmp_path_factory.mktemp("sphere"), "spherical-coverage", SMALL, *keys)


@pytest.fixture(scope="module")
def predictor_page(tmp_path_factory):
    pytest.importorskip("sklearn")
    words = ["train", SMALL, "--measure", 3, "--to", "p.json", "--drops", 4, "--passes", 2]
    quick = ["--test-drops", 3, "--loop-drops", 2, "--workers", 1]
    return _page_of(tmp_path_factory.mktemp("predictor"), *words, *quick)


@pytest.fixture(scope="module")
def plan_page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    behind_a_block(folder, {"uncertainty.scenes": 1, "drops": 4}).save(folder / "block.toml")
    return _page_of(folder, "plan", "block.toml", "--add", 1, "--to", "new.csv", "--workers", 1)


@pytest.fixture(scope="module")
def homes_page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("homes")
    changes = {"uncertainty.scenes": 2, "drops": 4, "compare.pairs": ["dft/dft", "slepian/dft"]}
    behind_a_block(folder, changes).save(folder / "block.toml")
    return _page_of(folder, "run", "block.toml", "--workers", 1)


@pytest.fixture(scope="module")
def fit_page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    listed, places_m = (
        made_up.scenario(folder, {"uncertainty.materials": ["brick"]}),
        made_up.route_m(9.0),
    )
    drive = made_up.drive_test(places_m, made_up.true_rsrp_dbm(listed, places_m), seed=1)
    drive.to_csv(folder / "drive.csv", index=False)
    words = ["fit", listed.save(folder / "given.toml"), "--measurements", "drive.csv"]
    return _page_of(folder, *words, "--to", "fitted.toml", "--workers", 1)


@pytest.fixture(scope="module")
def point_page(swept_page):
    return swept_page.parent / "pages/0001/report.html"


# Each kind of page, and how its decision begins.
PAGES = {
    "busy_page": "Use|Keep|Undecided",
    "traced_page": "Use|Keep|Undecided",
    "swept_page": r"Use slepian/dft where \S+ is \[-15, 5\]; keep dft/dft where \S+ is \[25, 35\]",
    "point_page": "Keep",
    "winning_design_page": "Use",
    "losing_design_page": "Keep",
    "plan_page": "Add a mast at Roof",
    "homes_page": "3 of 9 homes can order",
    "fit_page": "Use the fitted scenario",
    "spherical_page": "dft meets the required EIRP",
    "predictor_page": "Use|Do not|Undecided|The predictor",
}


@pytest.mark.parametrize("report", PAGES)
def test_every_page_opens_with_its_decision_worth_figure_and_file(visit, request, report):
    page = visit(path := request.getfixturevalue(report), unfold=False)
    assert re.match(PAGES[report], page.locator("#decision").inner_text())
    assert re.search(r"\d", page.locator("#worth").inner_text())
    for width in (DESKTOP, PHONE):
        page.set_viewport_size({"width": width, "height": 900})
        for part in ("#decision", "#worth", "#take-away a"):
            assert page.locator(part).first.bounding_box()["y"] < 880, (part, width)
    page.set_viewport_size({"width": DESKTOP, "height": 900})
    assert page.locator("#result figure").first.bounding_box()["y"] < 760
    assert page.locator("#assumptions").count() == 1 or report == "point_page"

    for link in (path.parent / link for link in _links(page)):
        assert link.exists() and (link.suffix != ".csv" or link.read_bytes().count(b"\n") > 1), link
    assert len(_links(page, "figure a")) == 2 * page.locator("figure").count()
    assert len(set(_links(page, ".table .files a"))) == page.locator(".table").count() > 0


@pytest.mark.parametrize("report", [*PAGES, "many_page"])
def test_nothing_spills_over_and_every_label_and_deciding_column_can_be_read(
    visit, request, report
):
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
        edges = page.locator("th.deciding").evaluate_all(
            "all => all.map(cell => cell.getBoundingClientRect().right)"
        )
        assert edges and max(edges) <= width, (width, media)


@pytest.mark.parametrize("report", PAGES)
def test_the_command_on_the_page_gives_the_same_figures(visit, request, tmp_path, report):
    page = visit(path := request.getfixturevalue(report), unfold=False)
    program, *words = shlex.split(page.locator("#command").inner_text())
    workers = [] if report == "spherical_page" else ["--workers", 1]
    with blank_figures():
        _command(*words, *workers, "--out", tmp_path / "again", within=path.parent)
    tables = {"spherical_page": "coverage.csv", "fit_page": "errors.csv", "homes_page": "homes.csv"}
    name = tables.get(report, "summary.csv")
    again = pd.read_csv(tmp_path / "again" / name)
    if report == "point_page":
        first = pd.read_csv(path.parents[2] / name).query("point == 1")[again.columns]
    else:
        first = pd.read_csv(path.parent / name)
    assert program == "linksim"
    pd.testing.assert_frame_equal(first.reset_index(drop=True), again)


@pytest.mark.parametrize("report", PAGES)
def test_gdal_opens_every_layer(request, report):
    layers = list(request.getfixturevalue(report).parent.rglob("maps/*.geojson"))
    fewest = {"busy_page": 2, "traced_page": 4, "homes_page": 3, "plan_page": 1}
    assert len(layers) >= fewest.get(report, 0)
    has_latitudes = report in ("traced_page", "homes_page", "plan_page", "fit_page")
    for layer in layers:
        found, features = pyogrio.read_info(layer), json.loads(layer.read_bytes())["features"]
        assert re.match("EPSG:4326" if has_latitudes else "LOCAL_CS|ENGCRS", found["crs"]), layer
        assert found["features"] == len(features) > 0, layer


def test_a_runs_first_screen_has_its_verdict_and_cdfs(visit, traced, traced_page):
    page = visit(traced_page, unfold=False)
    assert page.locator("#decision").inner_text() == traced.verdict.decision
    assert page.locator("#worth").inner_text() == traced.verdict.worth
    for cdf in page.locator("#result figure:has(.readout) .plot").all():
        assert cdf.bounding_box()["y"] + cdf.bounding_box()["height"] < 900
    assert page.locator("#result .readout").count() == 2
    assert page.locator("#figure-map").is_visible()
    assert page.get_by_text("Link budget of one sample").is_visible()
    said = page.locator("main").text_content()
    assert "4 of its 48 points" in said and "1 of its 1 " in said
    names = page.locator("#by-sector tbody td:first-child").all_text_contents()
    assert names == [FORMULA, "<b>West</b>"]


def test_a_sweep_names_the_pair_in_each_cell_and_its_points_open(visit, swept, swept_page):
    page = visit(swept_page)
    cells = "".join(page.locator("#figure-best text").all_text_contents())
    assert "slepian/dft" in cells and "dft/dft" in cells
    assert "6 drops at each point" in page.locator("#assumptions").inner_text()
    assert swept.over["name"][0] in page.locator("#point-by-point").inner_text()
    page.locator("#point-by-point").get_by_text("Point 1").click()
    verdict = swept.result(1).verdict
    assert page.locator("#decision").text_content() == verdict.decision
    assert page.locator("#caveats li").all_inner_texts() == list(verdict.notes)


def _map(visit, path, width=DESKTOP):
    page = visit(path, width)
    figure = page.locator("#figure-map")
    figure.locator("svg[viewBox]").scroll_into_view_if_needed()
    return page, figure, figure.locator("output")


def _at(x_m, y_m):
    latitude, longitude = to_earth(x_m, y_m, ORIGIN)
    return f"At {latitude:.5f}, {longitude:.5f}"


def _middle(part):
    box = part.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_pointing_at_a_map_says_what_serves_the_place(visit, traced_page, width):
    page, figure, said = _map(visit, traced_page, width)
    figure.locator(".area").first.hover()  # the south-west corner
    assert re.match(
        f"{_at(-55, 15)} .*served by <b>West</b>, in line of sight.*limited by", said.inner_text()
    )
    figure.locator(".sector").first.hover()
    assert said.inner_text().startswith(f"{FORMULA}: 10 m high, azimuth 60°")
    figure.locator(".label circle").hover(force=True)
    assert said.inner_text() == f"Hole 1: no path. Its nearest sector is {FORMULA}."
    # North is up, east is right, and the label lies on its hole.
    label, hole = _middle(figure.locator(".label circle")), _middle(figure.locator(".outline"))
    east, south = hole - _middle(figure.locator(".area").first)
    assert label == pytest.approx(hole, abs=2) and east / -south == pytest.approx(
        105 / 25, rel=0.02
    )
    page.get_by_label("Layer").select_option(index=page.locator(".map option").count() - 1)
    assert "<b>West</b>" in figure.locator(".key:visible").inner_text()


def test_a_map_zooms_about_the_pointer_and_follows_a_drag(visit, traced_page):
    page, figure, _ = _map(visit, traced_page)
    cell = figure.locator(".area").nth(20)
    before, size = _middle(cell), cell.bounding_box()["width"]
    page.mouse.dblclick(*before)
    assert cell.bounding_box()["width"] == pytest.approx(2 * size, abs=2)
    assert _middle(cell) == pytest.approx(before, abs=2)
    page.mouse.down()
    page.mouse.move(*(before + np.array([40, -30])), steps=2)
    page.mouse.up()
    assert _middle(cell) - before == pytest.approx([40, -30], abs=2)
    page.get_by_label("Show the whole map").click()
    assert _middle(cell) == pytest.approx(before, abs=1)
    length_m = float(figure.locator(".bar").inner_text().split()[0])
    assert figure.locator(".bar").bounding_box()["width"] == pytest.approx(
        size * length_m / 10, abs=2
    )


def test_the_keyboard_reaches_everything_on_a_map(visit, traced_page):
    page, figure, said = _map(visit, traced_page)
    page.get_by_label("Layer").focus()
    page.keyboard.press("Tab")
    for key in "nnnn":  # two sectors, the hole, and the first place
        page.keyboard.press(key)
    assert said.inner_text().startswith(_at(-55, 15))
    for key, place in (("ArrowRight", (-45, 15)), ("ArrowUp", (-45, 25)), ("+", (-45, 25))):
        page.keyboard.press(key)
        assert said.inner_text().startswith(_at(*place))
    assert "zoomed" in figure.locator("svg").get_attribute("class")
    heard = figure.locator("svg").evaluate(
        """svg => new Set(Array.from({length: 60}, () => {
            svg.dispatchEvent(new KeyboardEvent("keydown", {key: "p"}));
            return svg.closest("figure").querySelector("output").textContent;
        })).size"""
    )
    assert heard == 48 + 2 + 1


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
    assert page.locator("#assumptions .prose").first.text_content() == f"About {MARKUP}"
    assert "<b>$x_$</b>" in page.locator("#figure-map text").all_text_contents()


def test_a_click_hides_a_pair_in_every_figure_and_another_brings_it_back(visit, busy_page):
    page = visit(busy_page)

    def drawn():
        return page.locator('[data-series="dft/dft"]').evaluate_all(
            "parts => parts.filter(part => getComputedStyle(part).display != 'none').length"
        )

    before = drawn()
    _legend(page, "capacity", "dft/dft").click()
    assert before >= 7 and drawn() == 0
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
        """[...document.querySelectorAll('figure:has(.legend) [data-series*="/"]')].map(part => {
            const line = getComputedStyle(part.querySelector(":scope > path"));
            const marker = document.querySelector(part.querySelector("use").getAttribute("href"));
            const dashes = line.strokeDasharray.split(",").map(
                dash => (parseFloat(dash) / parseFloat(line.strokeWidth)).toFixed(1));
            return [part.dataset.series, line.stroke, dashes.join(), marker.getAttribute("d")];
        })"""
    )
    styles = {tuple(row) for row in drawn}
    assert len(drawn) >= 2 * 25
    assert len(styles) == len({(dashes, marker) for _, _, dashes, marker in styles}) == 25


def test_25_pairs_can_be_cut_down_to_the_leaders(visit, many_page):
    page = visit(many_page)
    page.locator("#figure-capacity").get_by_text("Only the leaders").click()
    assert "dft/dft" in _shown(page, "sinr") and len(_shown(page, "sinr")) <= 3
    page.locator("#figure-sinr").get_by_text("Show all").click()
    assert len(_shown(page, "capacity")) == 25


def test_printing_opens_what_is_folded_and_leaves_out_the_controls(visit, busy_page):
    page = visit(busy_page, unfold=False)
    settings = page.locator("#assumptions table").first
    assert not settings.is_visible()
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert settings.is_visible() and not page.locator(".unfold").is_visible()


def test_after_back_the_numbers_are_those_of_the_controls(visit, busy, busy_page):
    page = visit(busy_page)
    page.locator("#figure-capacity input").fill("5")
    for label, choice in (("Pair", "dft/dft"), ("Other pair", "_vendor/dft")):
        page.get_by_label(label, exact=True).select_option(choice)
    page.get_by_label("Level").select_option("10% outage")
    page.goto((busy_page.parent / "figures/sinr.svg").as_uri())
    page.go_back()
    assert page.locator("#figure-capacity input").input_value() == "5"
    assert page.get_by_label("Other pair").input_value() == "_vendor/dft"
    gain = busy.gain("dft/dft", "_vendor/dft", 10).value
    assert value(page.locator(".picker output").inner_text().split()[0]) == round(gain, 2)
    for pair, capacity in busy.samples.groupby("pair").capacity.quantile(0.05).items():
        assert value(_legend(page, "capacity", pair).locator("b").inner_text()) == round(
            capacity, 2
        )


def _links(page, selector="a"):
    return [
        unquote(link)
        for link in page.locator(selector).evaluate_all(
            "all => all.map(a => a.getAttribute('href'))"
        )
    ]


def test_the_first_table_is_in_its_csv_and_its_levels_rise(visit, busy, busy_page):
    page = visit(busy_page, unfold=False)
    headings = page.locator("#result th").all_inner_texts()
    assert [text for text in headings if "outage" in text] == [
        "5% outage",
        "10% outage",
        "50% outage",
    ]
    [link] = _links(page, "#result .table a")
    with (busy_page.parent / link).open(encoding="utf-8-sig") as file:
        rows = {row["BS / UE codebook"]: row for row in csv.DictReader(file)}
    gain = busy.gain("_vendor/dft", "dft/dft", 50)
    stored = [rows["_vendor/dft"][f"Gain at 50%{end}"] for end in ("", ", low", ", high")]
    assert list(map(float, stored)) == pytest.approx([gain.value, gain.low, gain.high], abs=0.0051)


@pytest.mark.parametrize("report", ["busy_page", "swept_page"])
def test_a_saved_figure_has_its_title_and_fills_a_slide(visit, request, report):
    page = visit(path := request.getfixturevalue(report))
    titles = page.locator("figure h3").evaluate_all(
        "all => all.map(h => h.lastChild.value ?? h.lastChild.textContent)"
    )
    files = [path.parent / link for link in _links(page, "figure a:last-child")]
    for title, file in zip(titles, files, strict=True):
        drawn = ElementTree.parse(file).find(".//*[@id='title']").itertext()
        assert "".join("".join(drawn).split()) == "".join(title.split())
        assert Image.open(file.with_suffix(".png")).width >= 1600
    page.goto(max(zip(map(len, titles), files, strict=True))[1].as_uri())
    box, whole = (page.locator(part).bounding_box() for part in ("#title", "svg"))
    assert box["y"] >= 0 and box["x"] + box["width"] <= whole["width"]


def _one_chart(folder, name, values):
    """A page with one CDF, which runs from the first of two values to the second."""
    with look():
        readout, figure = Readout("dB", [0, 100], {name: values}, 0), figure_of(new_axes())
        chart = Chart("cdf", "CDF", figure, legend=pens([name]), readout=readout)
        files = html_files(Page("Page", "", Opening("", blocks=[chart])))
    (folder / "report.html").write_bytes(files["report.html"])
    return folder / "report.html"


def test_letters_that_no_font_has_are_warned_of(visit, tmp_path):
    with pytest.warns(
        linksim.LinksimWarning, match="No installed font has the letters \U00030000,"
    ):
        path = _one_chart(tmp_path, "\U00030000", [0, 1])
    assert "No installed font" in visit(path, unfold=False).locator("footer").inner_text()


def test_a_reading_is_rounded_once_and_needs_a_percentage(visit, tmp_path):
    page = visit(_one_chart(tmp_path, "one", [0.374_99, 1]), unfold=False)
    assert page.locator(".legend b").inner_text() == "0.37"
    page.locator("input").fill("150")
    assert page.locator(".legend b").inner_text() == ""
    assert "from 0 to 100" in page.locator(".readout output").inner_text()


def test_the_two_intervals_of_a_gain_have_their_reason_beside_them(visit, busy, busy_page):
    page = visit(busy_page, unfold=False)
    table = busy.gain(busy.verdict.best, busy.verdict.runner_up)
    assert busy.verdict.over_runner_up.low < table.low
    assert "picking the best of 3" in page.locator("#result .table .caption").inner_text()


def test_on_a_phone_the_first_column_stays_while_a_table_scrolls(visit, busy_page):
    table = visit(busy_page, PHONE, unfold=False).locator("#result .table .scroll")
    first, last = (table.locator("tbody tr").first.locator("td").nth(k) for k in (0, 2))
    before = first.bounding_box()["x"], last.bounding_box()["x"]
    table.evaluate("box => box.scrollTo(box.scrollWidth, 0)")
    assert first.bounding_box()["x"] == before[0] and last.bounding_box()["x"] < before[1] - 100
    assert first.bounding_box()["width"] < PHONE / 2


def test_a_beam_failure_has_its_time_to_recover(visit, busy, busy_page):
    table = visit(busy_page).locator("#keeping-the-link table")
    assert table.locator("th").last.inner_text() == "Time to recover (ms)"
    shown = table.locator("tr", has_text="baseline").locator(".cell").last.inner_text()
    times_ms = recovery_times_ms(busy.read("events", pair="dft/dft"), 60)
    assert value(shown) == pytest.approx(times_ms.median(), abs=0.5)
    assert value(shown) >= busy.scenario.settings.failure.recovery_ms


def test_a_hidden_pair_leaves_the_gain_chart(visit, busy_page):
    page = visit(busy_page, unfold=False)
    label = page.locator("#figure-gains text", has_text="_vendor/dft")
    assert label.is_visible()
    _legend(page, "capacity", "_vendor/dft").click()
    assert _shown(page, "gains") == {"dft/dft", "slepian/dft"} and not label.is_visible()
