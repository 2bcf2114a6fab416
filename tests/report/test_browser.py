import os
import shutil
from dataclasses import replace

import pytest
from mnarflow.report.build import build_report
from mnarflow.report.html import render_html
from mnarflow.report.results import Results
from mnarflow.run.intermediates import read_summary

from tests.conftest import HOSTILE_ARM

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@pytest.fixture
def page():
    program = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if program is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=program, args=OFFLINE, chromium_sandbox=os.geteuid() != 0
        )
        page, troubles = browser.new_page(viewport={"width": 1280, "height": 720}), []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: troubles.append(str(what)))
        page.on(
            "request",
            lambda own: own.url.startswith(("file:", "data:")) or troubles.append(own.url),
        )
        yield page
        browser.close()
    assert troubles == []


def test_the_report_opens_with_the_answer_and_keeps_text_as_text(page, finished):
    page.goto((finished.out / "report.html").as_uri())
    lead = page.locator("#answer .lead")
    assert lead.first.bounding_box()["y"] < 300
    assert "95% interval" in lead.first.inner_text()
    assert HOSTILE_ARM in "".join(lead.all_inner_texts())
    assert page.locator("script").count() == 0
    assert page.evaluate(OVERFLOW) == 0
    page.locator("#answer table a").last.click()
    assert page.get_by_text("Parameters of ar--mnar").is_visible()
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 720, "height": 1000})
    assert page.evaluate(OVERFLOW) == 0
    assert page.pdf().startswith(b"%PDF")


def test_fifty_models_stay_usable(page, finished, tmp_path):
    model = read_summary(finished.out / "models" / "ar--mnar")
    models = [
        replace(
            model,
            attrs={**model.attrs, "model_id": name},
            tables={key: own.assign(model=name) for key, own in model.tables.items()},
        )
        for name in (f"outcome{k}--mnar" for k in range(50))
    ]
    (tmp_path / "report.html").write_text(render_html(build_report(Results(models))))
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#models details").count() == 50
    assert page.locator("#models").bounding_box()["height"] < 50 * 50
    assert len(page.locator("#answer .lead").first.inner_text()) < 600
    assert page.evaluate(OVERFLOW) == 0
