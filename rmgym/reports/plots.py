"""A report's plots.

Hindsight is the best value possible with an episode's demand known in advance, and regret is how
far an agent falls short of it. A Profile holds an agent's means by time and by fare class. `frame`
describes the axes that they are laid out on.
"""

from functools import partial
from typing import Any

import numpy as np

from rmgym.core import FAINT, MAIN, PALETTE, Axes, Figure, PlotAxes, StrDict
from rmgym.reports.blocks import Plot
from rmgym.reports.control_tables import controls_figure
from rmgym.reports.data import MAX_TRACED, ReportData
from rmgym.reports.plot_parts import add_legend, heat_maps, line_chart, narrow_axes, short_label

_MAX_LINES = 6


def available(report: ReportData) -> dict[str, Plot]:
    """Return, by name, the plots that this report has the figures for."""
    plots = {}

    def add(name: str, title: str, caption: str, draw: Any, *arguments: Any) -> None:
        plots[name] = Plot(title, caption, partial(draw, report, *arguments))

    count = len(report.hindsight)
    some = f" It shows {_MAX_LINES} agents, from the best to the worst." * (
        len(report) > _MAX_LINES
    )
    add("regret", "Regret", "The mean, with its 95% interval.", _regret)
    if count > 1:
        caption = "The median, the middle half, and the 5th to the 95th percentile of the episodes."
        regrets = [report[label].regret for label in report.ranked]
        add("spread", "Spread of regret", caption, _boxes, regrets, "regret in an episode", 5)
    if len(report.instance_names) > 1:
        caption = "As a share of each one's hindsight: the median, the middle half, and all."
        shares = [100 * report.regret_shares(label) for label in report.ranked]
        xlabel = "regret on an instance, % of hindsight"
        add("instances", "Regret by instance", caption, _boxes, shares, xlabel, 0)
    if count > 1 and report.episode_names:
        add("episodes", "Regret by episode", f"In order of time.{some}", _episodes)

    profile = report[report.best].profile
    frame = report.frame
    if profile is None:
        return plots
    traced = f" Over the first {MAX_TRACED:,} episodes." * (count > MAX_TRACED)
    caption = f"The mean regret so far, charged to the decisions that caused it.{some}{traced}"
    add("time", "Regret over time", caption, _so_far, frame, "regret_by_time", "regret so far")
    if profile.regret_by_class:
        caption = f"By the request that each costly decision was about.{traced}"
        add("classes", "Regret by class", caption, _by_class, frame)
    if "empty" in report[report.best].outcomes:
        caption = f"The mean of what is held, over the capacity. Cancellations lower it.{some}"
        add("held", "Bookings held", caption + traced, _held, frame)
    elif (profile.sold and profile.sold_in_hindsight) or profile.share_open:
        even = " Hindsight is spread evenly over requests alike." * bool(profile.sold_in_hindsight)
        caption = f"The mean share of capacity sold.{even}{some}{traced}"
        arguments = frame, "sold", "capacity sold", profile.sold_in_hindsight
        add("booking", "Booking curves", caption, _so_far, *arguments)
    if profile.price:
        caption = "The mean price posted, over the episodes in which sales were open."
        add("prices", "Prices", caption + some + traced, _prices, frame)
    elif profile.share_open:
        caption = f"How often each product was open and had room.{traced}"
        add("offers", "Products on offer", caption, _offers, frame)
    if controls := {label: table for label in report.ranked if (table := report[label].controls)}:
        caption = (
            "What each agent would do if asked, where its past is that of a typical episode. With"
            " a *, its decisions are not all of this form."
        )
        plots["controls"] = Plot("Controls", caption, partial(controls_figure, controls))
    if profile.refused:
        caption = (
            "The highest fare that each agent was seen to refuse. White states did not come up."
        )
        add("region", "Accept regions", caption + traced, _regions, frame)
    return plots


def _by_agent(report: ReportData, xlabel: str, spare: float = 0) -> tuple[Figure, Axes]:
    """Return empty axes with a row for each agent, the best at the top."""
    figure, axes = narrow_axes(0.9 + spare + 0.27 * len(report))
    axes.set_yticks(range(len(report)), map(short_label, report.ranked))
    axes.set(xlabel=xlabel, ylim=(len(report) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=4)
    axes.grid(axis="x", color=FAINT, linewidth=0.6)
    return figure, axes


def _regret(report: ReportData) -> Figure:
    figure, axes = _by_agent(report, "mean regret")
    means, margins = zip(*(report.summary(label).regret for label in report.ranked), strict=True)
    axes.barh(range(len(report)), means, 0.62, xerr=[margin or 0 for margin in margins], color=MAIN)
    return figure


def _boxes(report: ReportData, samples: list[Any], xlabel: str, tail: int) -> Figure:
    """Draw a box plot, whose whiskers leave out `tail` percent on each side."""
    figure, axes = _by_agent(report, xlabel)
    low, lower, middle, upper, high = np.percentile(
        samples, [tail, 25, 50, 75, 100 - tail], axis=1, method="inverted_cdf"
    )
    rows = range(len(report))
    axes.hlines(rows, low, high, color=MAIN, linewidth=1)
    axes.hlines(rows, lower, upper, color=MAIN, linewidth=7)
    axes.plot(middle, rows, "o", color="white", markeredgecolor="black", markersize=5)
    return figure


def _drawn(report: ReportData) -> list[str]:
    """Return the agents that get a line: all, or a few from the best to the worst."""
    places = np.unique(np.linspace(0, len(report) - 1, _MAX_LINES).round().astype(int))
    return [report.ranked[place] for place in places]


def _profiles(report: ReportData, field: str) -> StrDict:
    """Return one field of each agent's Profile, the best first."""
    return {label: getattr(report[label].profile, field) for label in report.ranked}


def _episodes(report: ReportData) -> Figure:
    names = report.episode_names or []
    figure, axes = line_chart(range(len(names)), {x: report[x].regret for x in _drawn(report)})
    ticks = sorted({0, len(names) // 2, len(names) - 1})
    labels = ["\n".join(short_label(names[tick]).rsplit(" ", 1)) for tick in ticks]
    axes.set_xticks(ticks, labels, fontsize=9)
    axes.set_ylabel("regret")
    return figure


def _so_far(
    report: ReportData, frame: PlotAxes, field: str, ylabel: str, hindsight: Any = None
) -> Figure:
    """Draw the running totals over time of one field of the agents' Profiles."""
    by_bin = _profiles(report, field)
    curves = {x: np.cumsum([0, *(by_bin[x] or [0] * frame.bins)]) for x in _drawn(report)}
    times = np.linspace(*frame.times, frame.bins + 1)
    figure, axes = line_chart(times, curves, hindsight and np.cumsum([0, *hindsight]))
    axes.set(xlabel=frame.time_label, ylabel=ylabel, xlim=frame.times)
    axes.locator_params(axis="x", integer=max(frame.times) >= frame.bins > 1, nbins=6)
    if field == "sold":
        axes.yaxis.set_major_formatter("{x:.0%}")
    return figure


def _held(report: ReportData, frame: PlotAxes) -> Figure:
    figure = _so_far(report, frame, "sold", "held, of capacity")
    figure.axes[0].axhline(1, color="black", linestyle="--", linewidth=1.3)
    return figure


def _prices(report: ReportData, frame: PlotAxes) -> Figure:
    prices = _profiles(report, "price")
    # The odd points of a grid twice as fine are the centres of the time bins.
    middles = np.linspace(*frame.times, 2 * frame.bins + 1)[1::2]
    figure, axes = line_chart(middles, {x: np.array(prices[x], float) for x in _drawn(report)})
    axes.set(xlabel=frame.time_label, ylabel="price", xlim=frame.times)
    return figure


def _by_class(report: ReportData, frame: PlotAxes) -> Figure:
    figure, axes = _by_agent(report, "mean regret", 0.3 + 0.11 * len(frame.classes))
    parts = np.transpose([*_profiles(report, "regret_by_class").values()])
    bars = [
        axes.barh(range(len(report)), part, 0.62, left=before, color=colour)
        for part, before, colour in zip(parts, parts.cumsum(axis=0) - parts, PALETTE, strict=False)
    ]
    axes.set_xlim(0, 1.03 * parts.sum(axis=0).max() or 1)
    add_legend(figure, bars, frame.classes, frame.class_label)
    return figure


def _regions(report: ReportData, frame: PlotAxes) -> Figure:
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    # Shape [agent, time bin, seats bin]. -1 marks a state that never came up, and is drawn white. 0
    # marks one where nothing was refused; it lies under `vmin`, and is drawn blue.
    grids = np.array([*_profiles(report, "refused").values()])
    top = max(grids.max(), 0) or 1
    figure = heat_maps(
        report.ranked,
        np.where(grids < 0, np.nan, grids),
        (frame.time_label, "seats left", "highest fare refused"),
        cmap=colormaps["YlOrRd"].with_extremes(under="#cfe6f4", bad="white"),
        vmin=top * 1e-9,
        vmax=top,
        origin="lower",
        extent=(*frame.times, 0, frame.seats),
    )
    add_legend(figure, [Patch(color="#cfe6f4")], ["all were accepted"])
    return figure


def _offers(report: ReportData, frame: PlotAxes) -> Figure:
    grids = np.array([*_profiles(report, "share_open").values()])
    labels = frame.time_label, "product", "share of periods open"
    extent = (*frame.times, grids.shape[2] - 0.5, -0.5)
    figure = heat_maps(report.ranked, grids, labels, cmap="Blues", vmin=0, vmax=1, extent=extent)
    figure.axes[0].locator_params(axis="y", integer=True, nbins=6, min_n_ticks=1)
    return figure
