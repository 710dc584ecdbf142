from dataclasses import replace

import pytest

from stagetune.reports.page import report
from tests.stagetune.reports.browser import CHROMIUM, Browser
from tests.stagetune.reports.stages import GRID, controller, scan, stage

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
MARKUP = '</script><img src=x onerror="window.ran=1"><a href="#x">%{y} $title'
AXES = ("x", "<b>y</b>")
DRAWN = "[...document.querySelectorAll('.chart')].map((place) => Boolean(place.querySelector('.trace, .contour')))"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    folder, variables = tmp_path_factory.mktemp("browser"), ("x", "<i>v</i>")
    frfs = replace(stage(AXES, GRID[:9], noise=0.01), scheduling_names=variables, notes=(MARKUP,))
    named = {MARKUP: controller(AXES, variables, data=MARKUP)}
    report(frfs, named, {MARKUP: scan(AXES)}, out=folder / "page.html", title=MARKUP)
    browser = Browser(folder / "profile")
    try:
        browser.open(folder / "page.html")
        browser.settle()
        browser.drawn_at_first = browser.run(DRAWN)
        browser.resize(1280, browser.run("document.documentElement.scrollHeight"))
        browser.run(f"new Promise((done) => setInterval(() => {DRAWN}.every(Boolean) && done(), 50))")
        yield browser
    finally:
        browser.close()


def test_every_chart_draws_offline_and_only_once_it_is_near(browser):
    assert len(browser.drawn_at_first) >= 12
    assert sum(browser.drawn_at_first) <= 2
    assert not browser.complaints()
    urls = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert [url.rpartition("/")[2] for url in urls if not url.startswith("data:")] == ["page.html"]


def test_names_stay_text(browser):
    assert browser.run("[document.querySelector('h1').textContent, window.ran ?? 0]") == [MARKUP, 0]
    assert browser.run("document.querySelectorAll('img, main a, main i, button b').length") == 0
    assert MARKUP in browser.run("[...document.querySelectorAll('.legendtext')].map((text) => text.textContent)")
    assert "<i>v</i>" in browser.run("[...document.querySelectorAll('.ytitle')].map((text) => text.textContent)")


def test_choosing_an_axis_redraws_every_card_that_has_it(browser):
    state = """[...document.querySelectorAll('.chart')]
        .filter((place) => place.parentNode.querySelectorAll('button[data-chart]').length > 1)
        .map((place) => Number(place.dataset.drawn))"""
    before = browser.run(state)
    browser.run("document.querySelectorAll('.views button')[1].click()")
    assert len(before) > 5
    assert browser.run(state) == [number + 1 for number in before]
    assert not browser.complaints()
