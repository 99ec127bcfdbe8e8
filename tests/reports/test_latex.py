import shutil
import subprocess

import pytest

import rmgym
from rmgym.reports import Table, Text, as_latex

LABELS = ["50%_a&b", r"\input{x}$#~^", "[1]<a|b>", "*a--b''", 'é "x" !`', "a\nb", "βκρΓ√≤≥×"]


def body(text):
    rows = text.partition("\\midrule\n")[2].partition("\\bottomrule")[0].splitlines()
    return [row.removesuffix(r" \\").split(" & ") for row in rows]


def test_labels_stay_text_and_figures_have_a_minus():
    table = Table(["agent", "regret"], [["50%_a&b", " -1.5 ±  0.2"], ["-1 a--b", "hub-4"]])
    text = as_latex([Text("Warning: 5% is lost.", "warning"), Text("a\nb"), table])
    assert body(text) == [[r"50\%\_a\&b", r"$-$1.5 $\pm$ 0.2"], ["-1 a-{}-b", "hub-4"]]
    assert "\nWarning: 5\\% is lost.\n" in text
    assert "\n% a\\textbackslash{}nb\n\\begin{tabular}{lr}\n" in text


def test_the_figures_are_those_of_the_text(run_cli):
    command = "evaluate", "--agents", "dp,fcfs", "--episodes", 20
    rows, text = body(run_cli(*command, "--latex")[1]), run_cli(*command)[1]
    assert [row[0] for row in rows] == ["dp", "fcfs"]
    for row in rows:
        assert " ".join(row).replace(r"$\pm$", "±").replace(r"\%", "%") in " ".join(text.split())
    assert "not both" in run_cli(*command, "--latex", "--json")[2]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_every_kind_of_table_compiles(run_cli, tmp_path):
    agents = dict.fromkeys(LABELS, "fcfs")
    plan = {"scenarios": {LABELS[1]: "single-leg"}, "agents": agents, "episodes": 9}
    rmgym.sweep(plan, tmp_path / "s")
    parts = [
        rmgym.evaluate("single-leg", agents, 9).to_latex(details=True),
        rmgym.evaluate("single-leg", agents, 9, vary={"capacity": [5, 9]}).to_latex(),
        run_cli("sweep", tmp_path / "s", "--latex")[1],
        rmgym.sweep("suite-v3-quick", "v3", track="guarantees", agents=agents).to_latex(),
    ]
    assert all(r"50\%\_a\&b" in part for part in parts)
    parts.append(run_cli("reproduce", "ball-queyranne", "--latex", "--out", tmp_path)[1])
    assert all(r"\toprule" in part for part in parts)
    opening = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text("\n\n".join([opening, *parts, r"\end{document}"]), "utf-8")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"],
        cwd=tmp_path,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout[-1000:]
