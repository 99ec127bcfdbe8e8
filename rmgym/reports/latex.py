"""Tables for a paper, in LaTeX with booktabs."""

import re
from collections.abc import Iterable

from rmgym.reports.sections import Table
from rmgym.system import printable

# Those that rmgym's own tables have, and pdfLaTeX does not read.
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
_LIGATURE = re.compile(r"([-',])(?=\1)")
_MINUS = re.compile(r"(?<![^\s(\[])-(?=\d)")


def latex(parts: Iterable[Table | str], warnings: Iterable[str] = ()) -> str:
    """Warnings are typeset. Other sentences are comments, from which to write a caption."""
    lines = [r"% Needs \usepackage{booktabs}.", *(f"{_escaped(each)}.\n" for each in warnings)]
    for part in parts:
        lines += [*_tabular(part), ""] if isinstance(part, Table) else [f"% {_escaped(part)}"]
    return "\n".join(lines).rstrip()


def _tabular(content: Table) -> list[str]:
    def line(cells: list[str]) -> str:
        figures = [_MINUS.sub("−", cell) for cell in cells[content.words :]]
        return " & ".join(map(_escaped, [*cells[: content.words], *figures])) + r" \\"

    columns = ("l" * content.words).ljust(len(content.headings), "r")
    return [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        line(content.headings),
        r"\midrule",
        *map(line, content.rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]


def _escaped(words: str) -> str:
    return _LIGATURE.sub(r"\1{}", " ".join(printable(words).split()).translate(_SPELLINGS))
