"""A document as a list of blocks, and its forms: text, Markdown, LaTeX and HTML. Also CSV files.

Reports, studies and sweeps each make one list. A user's text stays text in every form.
"""

import base64
import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable
from html import escape
from itertools import groupby
from pathlib import Path
from typing import Any, Literal, NamedTuple

from rmgym.core import DataFrame, Estimate, Figure
from rmgym.system import printable, table, wrapped, write_whole


class Heading(NamedTuple):
    text: str
    #: What stands after it, or under it on a page.
    aside: str = ""
    level: int = 2


class Text(NamedTuple):
    """A paragraph."""

    text: str
    role: Literal["plain", "verdict", "warning", "aside"] = "plain"


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    #: How many of the first columns hold words. The others hold figures, and stand to the right.
    words: int = 1

    @classmethod
    def of(cls, columns: dict[str, list[str]], words: int = 1) -> "Table":
        """Return the table that has these columns, by heading."""
        return cls(list(columns), list(map(list, zip(*columns.values(), strict=True))), words)


class Plot(NamedTuple):
    """A picture, which only a page shows."""

    title: str
    caption: str
    draw: Callable[[], Figure]


#: A list of strings is a list of notes.
Block = Heading | Text | Table | Plot | list[str]


def number(figure: Estimate | float | None, places: int) -> str:
    """Write a figure, with its margin if it has one."""
    if figure is None:
        return "-"
    mean, margin = figure if isinstance(figure, Estimate) else (figure, None)
    return f"{mean:z,.{places}f}" + ("" if margin is None else f" ± {margin:,.{places}f}")


def column(figures: Iterable[Estimate | float | None], places: int) -> list[str]:
    """Write figures so that their ± signs line up."""
    cells = [number(figure, places).partition(" ± ") for figure in figures]
    width = max(len(margin) for _, _, margin in cells)
    return [mean + sign + margin.rjust(width * bool(sign)) for mean, sign, margin in cells]


def as_text(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        match block:
            case Heading(text, aside):
                parts.append(printable(f"{text}: {aside}" if aside else text))
            case Text(text):
                parts.append(wrapped(text))
            case Table():
                parts.append(table(*block))
            case list():
                parts.append("\n".join(wrapped(note, hanging="  ") for note in block))
    return "\n\n".join(filter(None, parts))


def as_markdown(blocks: Iterable[Block]) -> str:
    def plain(text: str) -> str:
        return re.sub(r"([\\`*_<>\[\]|&$~#!])", r"\\\1", printable(text))

    parts = []
    for block in blocks:
        match block:
            case Heading(text, _, level):
                parts.append(f"{'#' * level} {plain(text)}")
            case Table(headings, rows, words):
                rule = ["---" if k < words else "---:" for k in range(len(headings))]
                lines = [map(plain, line) for line in (headings, rule, *rows)]
                parts.append("\n".join(f"| {' | '.join(line)} |" for line in lines))
            case Text(text):
                parts.append(plain(text))
            case list():
                parts.append("\n".join(f"- {plain(note)}" for note in block))
    return "\n\n".join(filter(None, parts)) + "\n"


# The symbols that rmgym's own tables have, and pdfLaTeX does not read.
_SYMBOLS = {"±": "pm", "×": "times", "≤": "le", "≥": "ge", "√": "surd"}
_SYMBOLS |= {"β": "beta", "κ": "kappa", "ρ": "rho", "Γ": "Gamma"}
_SPELLINGS = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {sign: f"$\\{name}$" for sign, name in _SYMBOLS.items()}
    # At the start of a row, these would be taken as options of the line before.
    | {sign: f"{{{sign}}}" for sign in "[*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\`{}",
        "−": "$-$",
    }
)
# Matches the first of a doubled -, ' or comma, which TeX would join into one glyph.
_LIGATURE = re.compile(r"([-',])(?=\1)")
# Matches a hyphen that is a minus sign: before a digit, and at the start or after a space, ( or [.
_MINUS = re.compile(r"(?<![^\s(\[])-(?=\d)")


def as_latex(blocks: Iterable[Block]) -> str:
    """Return tables for booktabs. Warnings are typeset, and other sentences are comments."""

    def plain(text: str) -> str:
        return _LIGATURE.sub(r"\1{}", " ".join(printable(text).split()).translate(_SPELLINGS))

    def row(cells: list[str], words: int) -> str:
        figures = [_MINUS.sub("−", cell) for cell in cells[words:]]
        return " & ".join(map(plain, [*cells[:words], *figures])) + r" \\"

    lines = [r"% Needs \usepackage{booktabs}."]
    for block in blocks:
        match block:
            case Text(text, "warning"):
                lines.append(f"{plain(text)}\n")
            case Table(headings, rows, words):
                alignment = ("l" * words).ljust(len(headings), "r")
                lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", row(headings, words)]
                lines += [r"\midrule", *(row(cells, words) for cells in rows)]
                lines += [r"\bottomrule", r"\end{tabular}", ""]
            case Heading() | Text():
                lines.append(f"% {plain(as_text([block]))}")
            case list():
                lines += [f"% {plain(note)}" for note in block]
    return "\n".join(lines).rstrip()


_CONTENT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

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
"""


def as_page(title: str, blocks: Iterable[Block]) -> str:
    """Return a whole HTML page, which needs no script and fetches nothing."""
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_CONTENT_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{escape(printable(title))}</title>
<body style="margin: 0">
{as_html(blocks)}
</body>
</html>
"""


def as_html(blocks: Iterable[Block]) -> str:
    """Return a page's body with its style, which is what a notebook shows."""
    # Without the last two classes, a notebook would read text between dollar signs as mathematics.
    parts = [f'<style>{_STYLE}</style>\n<div class="rmgym tex2jax_ignore mathjax_ignore">']
    for kind, run in groupby(blocks, type):
        html = "\n".join(map(_html_of, run))
        parts.append(f'<div class="plots">{html}</div>' if kind is Plot else html)
    return "\n".join([*parts, "</div>"])


def _html_of(block: Block) -> str:
    def tag(name: str, text: str, attributes: str = "") -> str:
        return f"<{name}{attributes}>{escape(printable(text.strip()))}</{name}>"

    match block:
        case Heading(text, aside, level):
            return tag(f"h{level}", text) + (_html_of(Text(aside, "aside")) if aside else "")
        case Text(text, role):
            return tag("p", text, f' class="{role}"')
        case Table(headings, rows):
            head = "".join(tag("th", cell, ' scope="col"') for cell in headings)
            body = "\n".join(
                "<tr>"
                + tag("th", first, ' scope="row"')
                + "".join(tag("td", cell) for cell in others)
                + "</tr>"
                for first, *others in rows
            )
            return (
                f'<div class="scroll"><table><thead><tr>{head}</tr></thead>\n{body}</table></div>'
            )
        case Plot(title, caption, draw):
            source = base64.b64encode(_svg(draw())).decode()
            return (
                f"<figure><figcaption>{_html_of(Heading(title, caption))}</figcaption>"
                f'<img alt="{escape(printable(title))}" src="data:image/svg+xml;base64,{source}">'
                "</figure>"
            )
    return f"<ul>{''.join(tag('li', note) for note in block)}</ul>" if block else ""


def _svg(drawn: Figure) -> bytes:
    """Return a figure as SVG. Text stays text, so the reader's fonts can show any alphabet."""
    import matplotlib

    drawing = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rmgym"}),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        drawn.savefig(drawing, format="svg", metadata={"Date": None})
    return drawing.getvalue()


_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_csv(path: Path, frame: DataFrame) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def plain(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_STARTS_A_FORMULA)
        return f"'{cell}" if is_formula else cell

    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(plain)
    frame = frame.rename(columns=plain)
    text = frame.to_csv(index=False, lineterminator="\r\n", quoting=csv.QUOTE_NONNUMERIC)
    # Excel reads a CSV file as Unicode only if it has the byte-order mark.
    write_whole(path, text.encode("utf-8-sig", "backslashreplace"))
