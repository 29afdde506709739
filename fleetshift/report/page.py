"""Pages that are one file, work offline and run no script but their own."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from fleetshift.report.cautions import WARNING
from fleetshift.report.number_styles import dollars, hours, number, percent, round_dollars, signed


def render_page(template: str, *, title: str, scripts: Sequence[str] = (), **values: object) -> str:
    """Fill a template that extends base.html. `scripts` names files beside the templates.

    The page's policy allows only those scripts and report.css, so a `style` attribute has no effect.
    """
    style, code = _asset("report.css"), [_asset(name) for name in scripts]
    allowed_scripts = " ".join(map(_digest, code)) or "'none'"
    policy = (
        f"default-src 'none'; style-src {_digest(style)}; script-src {allowed_scripts}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    return render(template, title=title, policy=Markup(policy), style=style, scripts=code, **values) + "\n"


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("fleetshift.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.tests["warning"] = lambda sentence: WARNING in sentence
    for style in (number, signed, dollars, round_dollars, percent, hours):
        environment.filters[style.__name__] = style
    return environment


def _asset(name: str) -> Markup:
    return Markup((files("fleetshift.report") / "templates" / name).read_text(encoding="utf-8"))


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
