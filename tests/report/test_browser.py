"""The report in a real browser."""

import json
import re
import shutil

import pytest

sync_api = pytest.importorskip("playwright.sync_api")
axe = pytest.importorskip("axe_playwright_python.sync_playwright")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium, which .ci/run installs")
OPEN_ALL = "document.querySelectorAll('details').forEach(d => d.open = true)"
# Pairs of labels in one chart whose boxes overlap, and labels that leave their chart.
CLASHES = """() => [...document.querySelectorAll('svg')].flatMap(svg => {
  const frame = svg.getBoundingClientRect();
  const boxes = [...svg.querySelectorAll('text')]
    .map(t => [t.textContent, t.getBoundingClientRect()]);
  const over = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3;
  const out = a => a.left < frame.left - 2 || a.right > frame.right + 2 || a.top < frame.top - 2;
  return boxes.flatMap(([text, a], i) => [
    ...(out(a) ? [text] : []),
    ...boxes.slice(i + 1).filter(([, b]) => over(a, b)).map(([other]) => text + ' / ' + other),
  ]);
})"""


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        flags = ["--no-sandbox", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags, timeout=0)


@pytest.fixture(params=["example_run", "awkward_run"])
def out(request):
    return request.getfixturevalue(request.param)


def visit(browser, out, width=1440, **options):
    page, events = browser.new_page(viewport={"width": width, "height": 900}, **options), []
    page.set_default_timeout(0)  # a busy machine is no fault of the page
    page.on("console", lambda message: events.append(message.text))
    page.on("request", lambda request: events.append(request.url))
    page.goto((out / "report.html").as_uri())
    assert events == [(out / "report.html").as_uri()]
    return page


@pytest.mark.parametrize("width", [390, 1440])
@pytest.mark.slow
def test_nothing_overflows_overlaps_or_is_missing(browser, out, width):
    page = visit(browser, out, width)
    page.evaluate(OPEN_ALL)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(CLASHES) == []
    assert not re.search(r"\b(nan|inf|None)\b", page.inner_text("body"))


@pytest.mark.slow
def test_links_and_ids(browser, out):
    page = visit(browser, out)
    ids = page.eval_on_selector_all("[id]", "all => all.map(e => e.id)")
    links = page.eval_on_selector_all("a", "all => all.map(a => a.getAttribute('href'))")
    assert len(ids) == len(set(ids))
    assert len(links) > 10 and {link.removeprefix("#") for link in links} <= set(ids)
    assert (out / "report.html").stat().st_size < 3e6


def test_no_serious_accessibility_fault(browser, example_run):
    page = visit(browser, example_run, bypass_csp=True)
    faults = axe.Axe().run(page).response["violations"]
    assert [f["id"] for f in faults if f["impact"] in ("serious", "critical")] == []


def test_the_first_screen_gives_metrics_json_without_javascript(browser, out):
    page = visit(browser, out, java_script_enabled=False)
    assert page.locator("script").count() == 0
    assert page.locator("#summary figure").bounding_box()["y"] < 600
    figures = page.locator("[data-metric]").all()
    assert len(figures) == 4
    for figure in figures:
        value = json.loads((out / "metrics.json").read_text())
        for key in figure.get_attribute("data-metric").split("."):
            value = value[key]
        digits, suffix = re.search(r"([\d,.]+)(m|%|)$", figure.inner_text()).groups()
        digits, unit = digits.replace(",", ""), {"m": 1e6, "%": 0.01, "": 1}[suffix]
        last = 10.0 ** (
            -len(digits.partition(".")[2])
            if "." in digits
            else len(digits) - len(digits.rstrip("0"))
        )
        assert abs(float(digits) - value / unit) <= last / 2


def test_it_prints_within_a4(browser, out):
    page = visit(browser, out, width=680)  # A4 less its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
