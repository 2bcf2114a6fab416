import os
import re
import shutil
from dataclasses import replace

import pytest
from mnarflow.report.build import build_report
from mnarflow.report.document import Document, Explorer, Section, Slider
from mnarflow.report.render.html import render_html
from mnarflow.results.intermediates import read_summary
from mnarflow.results.results import Results

from tests.conftest import HOSTILE_ARM
from tests.report.tables import read_number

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
            lambda request: (
                request.url.startswith(("file:", "data:")) or troubles.append(request.url)
            ),
        )
        yield page
        browser.close()
    assert troubles == []


def test_the_report_opens_with_the_answer_and_keeps_text_as_text(page, finished):
    page.goto((finished.out / "report.html").as_uri())
    lead = page.locator("#answer .lead")
    assert lead.first.bounding_box()["y"] < 500
    assert "95% credible interval" in lead.first.inner_text()
    assert HOSTILE_ARM in "".join(lead.all_inner_texts())
    assert page.locator("script").count() == 1
    assert page.evaluate(OVERFLOW) == 0
    page.locator("#estimands table a", has_text="Selection model").first.click()
    assert page.locator("#model-ar--mnar").get_by_text("Parameters: Selection model").is_visible()
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 720, "height": 1000})
    assert page.evaluate(OVERFLOW) == 0
    assert not page.locator(".explorer").first.is_visible()
    assert page.locator("#model-ar--ignorable").get_by_text("Priors: Bayesian model").is_visible()
    assert page.pdf().startswith(b"%PDF")


def test_the_explorer_shows_the_rows_of_the_estimates(page, finished):
    page.goto((finished.out / "report.html").as_uri())
    rows = finished.table("estimates").query("analysis == 'tip' and measure == 'difference'")
    rows = rows[(rows["arm"] != "active") & (rows["delta[active]"] == 0)]
    (treated,) = (name for name in rows if HOSTILE_ARM in name)
    (control,) = set(rows.filter(like="delta[")) - {treated, "delta[active]"}
    explorer = page.locator(".explorer", has_text=HOSTILE_ARM)
    sliders, conclusions = explorer.locator("input"), set()
    assert explorer.locator("b").all_inner_texts() == ["0", "0"]
    for keys in (("Home", "End"), ("End", "Home"), ("ArrowLeft", "ArrowRight"), ("End", "End")):
        for k, key in enumerate(keys):
            sliders.nth(k).press(key)
        first, second = map(read_number, explorer.locator("b").all_inner_texts())
        (row,) = rows[(rows[treated] == first) & (rows[control] == second)].itertuples()
        said = explorer.locator("output").inner_text()
        shown = map(read_number, re.findall(r"−?\d+\.\d+", said))
        assert list(shown) == pytest.approx(
            [row.estimate, row.lower, row.upper, row.p_value], abs=0.005
        )
        assert row.conclusion in said
        conclusions.add(row.conclusion)
    assert len(conclusions) > 1

    # With no scripts the sliders are absent, and the same scenarios are in a table.
    plain = page.context.browser.new_page(java_script_enabled=False)
    plain.goto(page.url)
    assert not plain.locator(".explorer").first.is_visible()
    table = plain.locator("#tipping table", has_text="-values").filter(has_text=HOSTILE_ARM)
    corner = table.locator("tbody tr").first.locator("td").last.inner_text()
    assert read_number(corner[:-1].lstrip("<")) == pytest.approx(row.p_value, abs=1e-4)


def test_the_explorer_keeps_hostile_labels_as_text(page, tmp_path):
    label = "'\"></script><img src=x onerror=alert(1)>&amp; {{ 1 }} " + "w" * 200
    scenarios = [
        {"words": label, "conclusion": f"{label}{k}", "changed": k > 0, "positions": [10, 20, 30]}
        for k in range(2)
    ]
    block = Explorer(label, [Slider(label, [label, "1"], 0)], scenarios, [(50, "<b>")])
    (tmp_path / "page.html").write_text(
        render_html(Document(label, label, [Section(label, [block])]))
    )
    page.goto((tmp_path / "page.html").as_uri())
    assert page.locator(".explorer b").inner_text() == label
    page.locator("input").press("End")
    assert page.locator("output").inner_text() == f"{label} {label}1"
    assert page.locator("img").count() == page.evaluate(OVERFLOW) == 0


def test_fifty_models_stay_usable(page, finished, tmp_path):
    model = read_summary(finished.out / "models" / "ar--mnar")
    models = [
        replace(
            model,
            attrs={**model.attrs, "model_id": name},
            tables={key: table.assign(model=name) for key, table in model.tables.items()},
        )
        for name in (f"outcome{k}--mnar" for k in range(50))
    ]
    (tmp_path / "report.html").write_text(render_html(build_report(Results(models))))
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#models details").count() == 50
    assert page.locator("#models").bounding_box()["height"] < 50 * 50
    assert len(page.locator("#answer .lead").first.inner_text()) < 600
    assert page.evaluate(OVERFLOW) == 0
