"""A report as one page."""

from rmgym.reports import markup, plots
from rmgym.reports.figures import Figures
from rmgym.reports.sections import Table, by_episode, heading, notes, sections, totals
from rmgym.reports.verdict import verdict


def page(report: Figures) -> str:
    return markup.document(f"{report.name}: regret", fragment(report))


def fragment(report: Figures) -> str:
    means, *details = sections(report)
    assert isinstance(means, Table)
    gap = [name for name in means.headings if name.startswith("below")]
    drawn = plots.available(report).values()
    parts = [
        *markup.opening(report.name, heading(report), report.warnings),
        f'<p class="verdict">{markup.text(verdict(report))}</p>',
        markup.table(means.with_first("agent", *gap, "regret", "value")),
        *map(markup.table, totals(report)),
        markup.bullets(notes(report)),
        '<div class="plots">',
        *(markup.figure(plot.title, plot.caption, plot.draw(report)) for plot in drawn),
        "</div><h2>In detail</h2>",
    ]
    for each in details:
        parts.append(
            markup.table(each) if isinstance(each, Table) else f"<p>{markup.text(each)}</p>"
        )
    if report.episode_names:
        episodes = markup.table(by_episode(report))
        parts.append(f"<details><summary>Each episode</summary>{episodes}</details>")
    return markup.styled(parts, report.versions)
