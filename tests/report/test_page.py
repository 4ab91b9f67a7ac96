"""The page in headless Chromium."""

from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np
import pytest

from forehearth.demo import simulate_plant
from forehearth.report import compare, write_report

from support.browser import NO_BROWSER, chromium, find_browser, printed, swipe
from support.report import (
    HOSTILE,
    HOSTILE_UNIT,
    LONG,
    identify,
    ingested,
    noise_frame,
    plant_file,
    store_made_up_results,
)

pytestmark = pytest.mark.skipif(not find_browser(), reason=NO_BROWSER)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@contextmanager
def opened(browser, path, width=1366, height=768, **options):
    """Open a page far from the plant's time zone. It may neither complain nor ask for anything."""
    viewport = {"width": width, "height": height}
    page = browser.new_page(viewport=viewport, timezone_id="Asia/Tokyo", **options)
    page.set_default_timeout(120_000)
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error.stack))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert complaints == []
    assert requests == [path.as_uri()]


@pytest.fixture(scope="module")
def page(browser, untidy_report):
    with opened(browser, untidy_report.path) as page:
        page.wait_for_function("!document.querySelector('.chart:not(.js-plotly-plot)')")
        yield page


@pytest.fixture(scope="module")
def laptop(browser, two_lines_report):
    with opened(browser, two_lines_report.path, 1024) as page:
        yield page


@pytest.fixture(scope="module")
def phone(browser, two_lines_report):
    with opened(browser, two_lines_report.path, 390, 844, is_mobile=True, has_touch=True) as page:
        page.wait_for_function("!document.querySelector('.chart:not(.js-plotly-plot)')")
        yield page


def plot_area(element):
    """Bring a chart to the middle of the screen, and return the box within its axes."""
    element.evaluate("chart => chart.scrollIntoView({block: 'center'})")
    return element.locator(".nsewdrag").bounding_box()


def chart(page, zone, kind):
    return page.locator(f'#zone-{zone} [data-chart="{kind}"]').first


def ticks(element):
    return element.locator(".xtick text").all_text_contents()


def test_the_first_screen_has_every_zone_with_the_most_pressing_first(page):
    assert page.locator(".overview tbody th").all_inner_texts()[0] == "stuck"
    assert page.locator(".overview .badge").all_inner_texts() == [
        "Bad data",
        *["Dynamics changed"] * 2,
        *["No trustworthy model"] * 2,
        "Fine",
    ]
    last = page.locator(".overview tbody tr").last.bounding_box()
    assert last["y"] + page.evaluate("scrollY") < 768
    assert page.locator("nav .simulated").inner_text() == "Simulated data"
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366


def test_every_chart_of_a_zone_is_drawn_with_its_units(page):
    charts = page.locator("#zone-1 .chart").all()
    for item in charts:
        assert item.locator(".js-line, .bars .point").count(), item.get_attribute("data-chart")
    titles = ["".join(item.locator(".ytitle").all_text_contents()) for item in charts]
    dynamics = [[unit, "seconds", "seconds", unit] for unit in ("°C/kPa", "°C/°C")]
    assert titles == ["°C", "kPa", "°C", "°C", "", *dynamics[0], *dynamics[1]]
    assert page.locator('#zone-5 [data-chart="input"] .js-line').count() == 5


def test_dragging_zooms_a_zones_charts_together_and_a_button_undoes_it(page):
    output, gas = chart(page, 1, "output"), chart(page, 1, "input")
    output.evaluate("chart => chart.scrollIntoView({block: 'center'})")
    box = output.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.50 * box["width"], box["y"] + 100)
    assert "Sun 25 Oct, 0" in page.locator("#readout").inner_text()
    page.mouse.down()
    page.mouse.move(box["x"] + 0.60 * box["width"], box["y"] + 100, steps=3)
    page.mouse.up()
    page.wait_for_function("chart => chart.layout.xaxis.range[0] > 0", arg=gas.element_handle())
    span = "chart => chart.layout.xaxis.range"
    assert gas.evaluate(span) == pytest.approx([0.5 * 172_800, 0.6 * 172_800], abs=400)
    assert set(np.diff(output.evaluate("chart => chart.data[1].x"))) == {10}
    assert chart(page, 0, "output").evaluate(span) == [0, 172_800]
    page.locator('#zone-1 [data-zoom="all"]').click()
    assert gas.evaluate(span) == [0, 172_800]


def test_the_axis_shows_the_repeated_hour_twice(page):
    output = chart(page, 2, "output")
    output.evaluate("chart => Plotly.relayout(chart, {'xaxis.range': [79200, 111600]})")
    assert ticks(output)[:5] == ["00:00 CESTSun 25 Oct", "01:00", "02:00", "02:00 CET", "03:00"]


def test_hostile_names_stay_text_everywhere(page):
    chart(page, 3, "output").hover()
    assert HOSTILE in page.locator("#readout").text_content()
    assert page.locator("#zone-3 h2 span").first.text_content() == HOSTILE
    assert page.title().startswith(f"line {HOSTILE}")
    assert chart(page, 3, "output").locator(".ytitle").text_content() == HOSTILE_UNIT
    assert chart(page, 3, "input").locator(".ytitle").text_content() == "<b>%"
    assert page.locator("img, .chart a").count() == 0
    assert page.evaluate("window.hacked") is None


def test_a_short_record_from_1970_with_a_paper_preset_and_the_comparison(browser, tmp_path):
    frame = simulate_plant(0.25).tail(6000)
    time = noise_frame([], 6000, 1, datetime(1970, 1, 1, tzinfo=UTC))["time"]
    plant = plant_file({"Z1": ("Z1_T", ["Z1_GAS", "WE_T"])}, sample_time_s=1)
    workspace = ingested(tmp_path, plant, frame.with_columns(time))
    for config in ("default", "paper2019"):
        identify(workspace, config)
    with opened(browser, write_report(workspace, config="paper2019").path) as page:
        assert ticks(chart(page, 0, "output"))[:2] == ["0:00", "0:10"]
        assert not any(word in page.locator("main").inner_text() for word in ("1970", "Jan"))
        assert page.locator("main > section").last.get_attribute("id") == "comparison"
        assert page.locator(".glass, .channel, .line h2").count() == 0
        rows = page.locator("#comparison tbody tr").all()
        best, other = (row.locator("th, td").all_inner_texts() for row in rows)
        first, second = best[0].removeprefix("1. "), other[0].removeprefix("2. ")
        assert {first, second} == {"default", "paper2019"}
        assert float(best[1]) < float(other[1])
        scored = {item.config: item.rmse for item in compare(workspace).ranking}
        errors = [scored[first], scored[second]]
        assert [float(best[1]), float(other[1])] == pytest.approx(errors, rel=0.005)
        bars = [row.locator(".length i").bounding_box()["width"] for row in rows]
        assert bars[0] / bars[1] == pytest.approx(errors[0] / errors[1], abs=0.03)
        concluded = {
            "Worse, beyond chance": f"{first} predicts best, by more than chance.",
            "Within chance of the best": f"{first} has the least error, but its lead over {second}",
            "Too few windows to tell": f"{first} has the least error, on too few windows",
        }[other[-1].partition("\n")[0]]
        assert best[-1] == "Best"
        assert page.locator("#comparison .sentence").inner_text().startswith(concluded)


def test_fifty_zones_are_drawn_on_arrival_and_a_runaway_does_not_set_the_scale(browser, tmp_path):
    frame = noise_frame(["T", "GAS"], 600, 60)
    zones = {f"zone {k}": ("T", ["GAS"]) for k in range(50)}
    workspace = ingested(tmp_path, plant_file(zones, sample_time_s=60), frame)
    runaway = 1200 + 10.0 ** (np.arange(600) / 20 - 5)
    store_made_up_results(workspace, frame, "zone 49", runaway, windows_per_model=3)
    with opened(browser, write_report(workspace).path) as page:
        assert page.locator("#zone-49 .js-plotly-plot").count() == 0
        page.locator('.overview a[href="#zone-49"]').click()
        page.locator("#zone-49 .off-scale").wait_for()
        low, high = chart(page, 49, "output").evaluate("chart => chart.layout.yaxis.range")
        assert 1190 < low < high < 1210


def test_a_line_begins_with_its_glass_and_shows_its_zones_in_the_order_of_the_glass(laptop):
    line = laptop.locator("#line-0")
    parts = [".spout-now", ".grid", ".channel", ".event", ".overview", ".changeovers"]
    tops = [line.locator(part).first.bounding_box()["y"] for part in parts]
    assert tops == sorted(tops)
    assert line.locator(".present dd").all_inner_texts() == ["1160.0 °C", "+6.0 °C", "−4.0 °C"]
    assert line.locator(".grid td").all_inner_texts()[::4] == ["1154.0", "1155.0", "1152.0"]
    stages = [item.locator("b").all_inner_texts() for item in line.locator(".channel li").all()]
    assert stages == [["A_REAR"], ["A_MID"], ["A_FRONT_L", "A_FRONT_R"], ["A_COND"], ["A_SPOUT"]]
    left, right = (line.locator(".channel a").nth(k).bounding_box() for k in (2, 3))
    assert left["x"] == right["x"] and left["y"] < right["y"]
    spout = line.locator('[data-chart="spout"]')
    jobs = "chart => chart.layout.annotations.filter(x => x.text == '80.0').map(x => x.x / 3600)"
    assert spout.evaluate(jobs) == pytest.approx([36], abs=0.1)  # The middle of the second job.
    assert "Bad data" in laptop.locator("#line-1 .channel a", has_text="B_COND").inner_text()
    assert "No usable reading from B_LB" in laptop.locator("#line-1 .grid-now").inner_text()


def test_an_event_is_marked_at_its_time_and_its_text_stays_text(laptop):
    output = chart(laptop, 1, "output")
    box = plot_area(output)
    marks = "chart => chart.layout.shapes.filter(s => s.line.dash).map(s => s.x0 / 3600)"
    assert output.evaluate(marks) == chart(laptop, 1, "input").evaluate(marks) == [18, 30]
    assert "Maintenance: gas supply" in output.locator(".annotation").all_text_contents()
    laptop.mouse.move(box["x"] + box["width"] * 30 / 48, box["y"] + 50)
    assert f"2. {HOSTILE}" in laptop.locator("#readout").text_content()
    output.evaluate("chart => Plotly.relayout(chart, {'xaxis.range': [107000, 150000]})")
    assert output.locator(".annotation").all_text_contents() == ["2", HOSTILE]
    assert laptop.locator("img").count() == 0 and laptop.evaluate("window.hacked") is None


def test_the_header_shows_the_worst_zone_whole_though_it_cannot_show_all(laptop, phone, page):
    for opened_page, worst in [(laptop, "B_COND"), (phone, "B_COND"), (page, "stuck")]:
        links = opened_page.locator("nav .to-zones")
        assert links.evaluate("box => box.scrollWidth > box.clientWidth")
        name, frame = links.get_by_text(worst).bounding_box(), links.bounding_box()
        assert frame["x"] <= name["x"] < name["x"] + name["width"] < frame["x"] + frame["width"]
        assert name["y"] >= 0
        cut = "names => names.filter(name => name.scrollWidth > name.clientWidth).length"
        assert links.locator("span").evaluate_all(cut) == 0


def test_long_tag_names_are_never_cut(laptop, phone):
    for opened_page in (laptop, phone):
        strips = chart(opened_page, 1, "quality")
        plot_area(strips)
        labels = strips.locator(".annotation-text")
        expected = ["Model", f"A_MID{LONG}", "A_MID_GAS", f"A_REAR{LONG}", "A_PULL"]
        assert labels.all_text_contents() == expected
        frame, boxes = strips.bounding_box(), [label.bounding_box() for label in labels.all()]
        assert max(box["x"] + box["width"] for box in boxes) <= frame["x"] + frame["width"]


def test_the_page_is_no_wider_than_the_screen_and_keeps_the_overviews_figures(laptop, phone):
    for opened_page, width in [(laptop, 1024), (phone, 390)]:
        assert opened_page.evaluate("document.documentElement.scrollWidth") == width
        row = opened_page.locator("#line-0 .overview tbody tr").first.inner_text()
        assert "now 5." in row and "holding: 1.00" in row


def test_hostile_names_do_not_widen_a_phones_page(browser, untidy_report):
    with opened(browser, untidy_report.path, 390, 844, is_mobile=True, has_touch=True) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 390


@pytest.mark.parametrize("selector", ['[data-chart="spout"]', '#zone-0 [data-chart="output"]'])
def test_a_swipe_on_a_chart_scrolls_the_page_and_does_not_zoom(phone, selector):
    element = phone.locator(selector).first
    box, before = plot_area(element), phone.evaluate("scrollY")
    swipe(phone, box["x"] + 40, box["y"] + box["height"] - 5, 60, -200)
    assert phone.evaluate("scrollY") - before > 150
    box = plot_area(element)
    swipe(phone, box["x"] + 40, box["y"] + 40, 150, 0)
    assert element.evaluate("chart => chart.layout.xaxis.range") == [0, 172_800]
    assert phone.locator("#readout").is_hidden()


def test_a_tap_shows_the_values_within_the_screen_until_the_next_touch(phone):
    readout = phone.locator("#readout")
    assert phone.locator("#line-0 .hint:visible").inner_text() == "Tap a chart for its values"
    for element, share, name, value in [
        (phone.locator('[data-chart="spout"]').first, 0.1, "Spout", 1150),
        (phone.locator('[data-chart="spread"]').first, 0.9, "Left − right", -4),
        (chart(phone, 0, "output"), 0.95, "Measured", 1190),
        (chart(phone, 0, "step"), 0.99, "Now", 5),
    ]:
        box = plot_area(element)
        phone.touchscreen.tap(box["x"] + share * box["width"], box["y"] + 40)
        assert readout.is_visible()
        shown = readout.locator("div", has_text=name).first.locator("b").inner_text()
        assert float(shown.split()[0].replace("−", "-")) == pytest.approx(value, abs=0.2)
        place = readout.bounding_box()
        assert place["x"] >= 0 and place["x"] + place["width"] <= 390
    phone.touchscreen.tap(3, 400)
    assert readout.is_hidden()


def test_a_table_says_so_when_it_is_clipped_and_only_then(laptop, phone):
    cues = """boxes => boxes.filter(box => box.checkVisibility()).map(box => [
        box.scrollWidth > box.clientWidth + 1,
        getComputedStyle(box, '::before').content.includes('Scroll sideways')])"""
    found = [
        tuple(x) for item in (laptop, phone) for x in item.locator(".scroll").evaluate_all(cues)
    ]
    assert set(found) == {(True, True), (False, False)}


def test_printing_gives_one_sheet_for_each_line_with_its_charts_and_figures(laptop, phone):
    for opened_page, paper in [(laptop, "A4"), (phone, "Letter")]:
        spout = opened_page.locator('[data-chart="spout"]').first
        before = plot_area(spout)
        sheets = printed(opened_page, paper)
        assert len(sheets) == 2
        for (text, pixels), line, other, loops in zip(sheets, "AB", "BA", (5, 3), strict=True):
            assert "two simulated lines (simulated data)" in text and "3 Mar 2026" in text
            assert f"{line}_REAR" in text and f"{other}_REAR" not in text
            assert "Gain over 2 days" in text and "Error, last 24 h" in text
            assert text.count("now 5.") == text.count("holding: 1.00") == loops + 1
            assert text.count("12:00") >= 4  # Both charts have both noons on their axes.
            # The curves of the spout and of both spreads run across over half of the sheet.
            for curve in [(39, 49, 63), (198, 143, 59), (51, 142, 193)]:
                near = np.abs(pixels[: len(pixels) // 2] - curve).max(axis=2) < 40
                assert near[:, -len(near[0]) // 2 :].any(axis=0).mean() > 0.7
        assert spout.locator(".nsewdrag").bounding_box() == pytest.approx(before, abs=1)


def test_a_zones_button_prints_that_zone_alone(laptop):
    laptop.evaluate("window.print = () => { window.asked = true }; window.asked = false")
    laptop.locator("#zone-4").get_by_text("Print this zone").click()
    assert laptop.evaluate("window.asked")
    text = " ".join(text for text, _ in printed(laptop))
    assert text.count("Measured and predicted") == 1 and "A_COND_GAS" in text
    assert "Time after the step" in text and "Verdict" in text and "Spout now" not in text
    assert "Spout now" in printed(laptop)[0][0]
