"""A document as one HTML page that needs nothing else."""

from functools import cache

import jinja2

from mnarflow.report.document import Bullets, Document, Figure, Section, TableBlock, Text


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("mnarflow.report", "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.tests.update(
        text_block=lambda block: isinstance(block, Text),
        bullets_block=lambda block: isinstance(block, Bullets),
        table_block=lambda block: isinstance(block, TableBlock),
        figure_block=lambda block: isinstance(block, Figure),
        section_block=lambda block: isinstance(block, Section),
    )
    return environment.get_template("page.html")


def render_html(document: Document) -> str:
    return _template().render(document=document)
