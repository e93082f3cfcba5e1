import json
import os
import shutil

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not chromium or not driver:
        pytest.skip("chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    for flag in [*FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SE_OFFLINE", "true")
        with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
            yield session


def visit(browser, folder):
    """Open a report with everything unfolded, and return the addresses that it asked for."""
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get_log("browser")
    browser.get((folder / "report.html").as_uri())
    browser.execute_script("document.querySelectorAll('details').forEach(x => x.open = true)")
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [event for event in events if event["method"] == "Network.requestWillBeSent"]
    return [event["params"]["request"]["url"] for event in sent]


@pytest.mark.parametrize(
    ("report", "n_figures"), [("full_report", 6), ("awkward_report", 6), ("single_report", 2)]
)
def test_the_page_stands_alone_and_fits_the_window(browser, request, report, n_figures):
    folder = request.getfixturevalue(report)
    requested = [url for url in visit(browser, folder) if not url.startswith("data:")]
    assert requested == [(folder / "report.html").as_uri()]
    assert browser.get_log("browser") == []
    for width in (500, 1200):
        browser.set_window_size(width, 900)
        page = "document.documentElement"
        assert browser.execute_script(f"return {page}.scrollWidth <= {page}.clientWidth")
        sizes = browser.execute_script(
            "return [...document.images].map(x => Math.min(x.naturalWidth, x.width, x.height))"
        )
        assert len(sizes) == n_figures
        assert min(sizes) > 80
    scrolling = (
        "[...document.querySelectorAll('.scroll')].filter(x => x.scrollWidth > x.clientWidth)"
    )
    assert browser.execute_script(f"return {scrolling}.map(x => x.firstElementChild.id)") == []


def test_names_show_as_text(browser, awkward_report):
    visit(browser, awkward_report)
    assert browser.find_element("tag name", "h1").text.endswith("<b>a&b")
    assert browser.find_elements("css selector", "b, script") == []
