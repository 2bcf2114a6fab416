"""A document as one HTML page that needs nothing else."""

from functools import cache

import jinja2

from mnarflow.report.document import Document


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("mnarflow.report", "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html")


def render_html(document: Document) -> str:
    return _template().render(document=document)
