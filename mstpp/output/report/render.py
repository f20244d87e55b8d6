"""Fill a page's template, with every value escaped."""

import re
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from mstpp.output.report.text import number
from mstpp.plots.shared import label_text


def page_file(name: str) -> str:
    """Return a template, a script or the style sheet."""
    return (resources.files("mstpp.output.report") / "page" / name).read_text("utf-8")


def render(template: str, **values: Any) -> str:
    """Return the page that `template` makes of `values`. It may include other templates, and is given `style`."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(page_file),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"count": "{:,}".format, "number": number, "label": label_text, "options": _options_as_code}
    page = environment.get_template(template).render(style=page_file("report.css"), **values)
    # A file name or a message may hold bytes that UTF-8 cannot carry.
    return re.sub("[\ud800-\udfff]", "\ufffd", page)


def _options_as_code(text: str) -> Markup:
    """Keep an option such as --keep-far on one line."""
    parts = re.split(r"(?<!\S)(--[a-z][a-z-]*)", text)
    return Markup().join(Markup("<code>{}</code>").format(part) if k % 2 else part for k, part in enumerate(parts))
