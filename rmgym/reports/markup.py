"""The parts of a page: HTML that needs no script and fetches nothing."""

import base64
import io
import warnings
from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING

from rmgym.reports.sections import Table
from rmgym.system import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

# Every rule is under .rmgym, so that a notebook's own look is left alone.
_STYLE = """
.rmgym { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 62rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
.rmgym h1 { font-size: 1.6rem; line-height: 1.2; margin: .5rem 0 .2rem }
.rmgym h2 { font-size: 1.1rem; margin: 1.6rem 0 .3rem }
.rmgym p { margin: .4rem 0 }
.rmgym .verdict { font-size: 1.1rem; border-left: 4px solid #0072b2; padding-left: .8rem;
  margin: 1rem 0 }
.rmgym .warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: .5rem .8rem;
  margin: 1rem 0 }
.rmgym .aside, .rmgym ul { color: #525c6b; font-size: .9rem }
.rmgym ul { padding-left: 1.1rem }
.rmgym .scroll { overflow-x: auto; margin: 1rem 0 }
.rmgym table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
.rmgym th, .rmgym td { padding: .25rem .6rem; border-bottom: 1px solid #e1e5ea; text-align: right;
  white-space: nowrap; background: #fff }
.rmgym thead th { border-bottom: 2px solid #1c2430 }
.rmgym tr > :first-child { text-align: left; position: sticky; left: 0; padding-left: 0;
  white-space: normal; min-width: 6.5rem; max-width: 16rem }
.rmgym .plots { columns: 24rem; column-gap: 2.5rem }
.rmgym figure { margin: 0; break-inside: avoid; display: flow-root }
.rmgym img { width: 100%; max-width: 30rem }
.rmgym summary { cursor: pointer; font-weight: 600; margin-top: 1rem }
"""


def document(title: str, fragment: str) -> str:
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{text(title)}</title>
<body style="margin: 0">
{fragment}
</body>
</html>
"""


def styled(parts: Iterable[str], versions: Mapping[str, str]) -> str:
    """Return a page's body, with its style, which is what a notebook shows."""
    made_with = ", ".join(f"{name} {version}" for name, version in versions.items())
    body = "\n".join([*parts, f'<p class="aside">Made with {text(made_with)}.</p>'])
    # A notebook would read text between dollar signs as mathematics.
    classes = "rmgym tex2jax_ignore mathjax_ignore"
    return f'<style>{_STYLE}</style>\n<div class="{classes}">\n{body}\n</div>'


def opening(title: str, heading: str, warned: Iterable[str]) -> list[str]:
    return [
        f"<h1>{text(title)}</h1>",
        f'<p class="aside">{text(heading)}</p>',
        *(f'<p class="warning">{text(warning)}.</p>' for warning in warned),
    ]


def bullets(lines: Iterable[str]) -> str:
    return "\n".join(["<ul>", *(f"<li>{text(line)}</li>" for line in lines), "</ul>"])


def text(words: str) -> str:
    return escape(printable(words))


def table(cells: Table) -> str:
    head = "".join(f'<th scope="col">{text(cell.strip())}</th>' for cell in cells.headings)
    rows = (
        f'<tr><th scope="row">{text(first)}</th>'
        + "".join(f"<td>{text(cell.strip())}</td>" for cell in others)
        + "</tr>"
        for first, *others in cells.rows
    )
    body = "\n".join(rows)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead>\n{body}</table></div>'


def figure(title: str, caption: str, drawn: "Figure") -> str:
    source = base64.b64encode(_svg(drawn)).decode()
    return (
        f"<figure><figcaption><h2>{text(title)}</h2>"
        f'<p class="aside">{text(caption)}</p></figcaption>'
        f'<img alt="{text(title)}" src="data:image/svg+xml;base64,{source}"></figure>'
    )


def _svg(drawn: "Figure") -> bytes:
    """Text stays text, so the reader's own fonts show any alphabet that matplotlib's lack."""
    import matplotlib

    drawing = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rmgym"}),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        drawn.savefig(drawing, format="svg", metadata={"Date": None})
    return drawing.getvalue()
