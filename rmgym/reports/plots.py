"""A report's plots."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rmgym.core import FAINT, MAIN, PALETTE, PlotAxes
from rmgym.reports.control_tables import controls_figure
from rmgym.reports.figures import Figures
from rmgym.reports.plot_parts import add_legend, heat_maps, narrow_axes, short_label
from rmgym.reports.result import MAX_TRACED, Profile, empty_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_LINES = 6


class Plot(NamedTuple):
    title: str
    caption: str
    draw: Callable[[Figures], "Figure"]


def available(report: Figures) -> dict[str, Plot]:
    """Return the plots that this report has the figures for."""
    profile = report[report.best].profile
    count = len(report.hindsight)
    traced = f" Over the first {MAX_TRACED:,} episodes." if count > MAX_TRACED else ""
    some = (
        f" It shows {_MAX_LINES} agents, from the best to the worst."
        if len(report) > _MAX_LINES
        else ""
    )
    plots = {"regret": Plot("Regret", "The mean, with its 95% interval.", _regret)}
    if count > 1:
        caption = "The median, the middle half, and the 5th to the 95th percentile of the episodes."
        plots["spread"] = Plot("Spread of regret", caption, _spread)
    if len(report.instance_names) > 1:
        caption = "As a share of each one's hindsight: the median, the middle half, and all."
        plots["instances"] = Plot("Regret by instance", caption, _over_instances)
    if count > 1 and report.episode_names:
        plots["episodes"] = Plot("Regret by episode", f"In order of time.{some}", _episodes)
    if profile is None:
        return plots
    caption = f"The mean regret so far, charged to the decisions that caused it.{some}{traced}"
    plots["time"] = Plot("Regret over time", caption, _over_time)
    if profile.regret_by_class:
        caption = f"By the request that each costly decision was about.{traced}"
        plots["classes"] = Plot("Regret by class", caption, _by_class)
    if empty_units(report[report.best]) is not None:
        caption = "The mean of what is held, over the capacity. Cancellations lower it."
        plots["held"] = Plot("Bookings held", caption + some + traced, _held)
    elif profile.sold and profile.sold_in_hindsight:
        caption = "The mean share of capacity sold. Hindsight is spread evenly over requests alike."
        plots["booking"] = Plot("Booking curves", caption + some + traced, _booking_curves)
    elif profile.share_open:
        caption = "The mean share of capacity sold."
        plots["booking"] = Plot("Booking curves", caption + some + traced, _booking_curves)
    if profile.price:
        caption = "The mean price posted, over the episodes in which sales were open."
        plots["prices"] = Plot("Prices", caption + some + traced, _prices)
    elif profile.share_open:
        caption = "How often each product was open and had room."
        plots["offers"] = Plot("Products on offer", caption + traced, _offers)
    if any(report[label].controls for label in report):
        caption = (
            "What each agent would do if asked, where its past is that of a typical episode. With"
            " a *, its decisions are not all of this form."
        )
        plots["controls"] = Plot("Controls", caption, _controls)
    if profile.refused:
        caption = (
            "The highest fare that each agent was seen to refuse. White states did not come up."
        )
        plots["region"] = Plot("Accept regions", caption + traced, _regions)
    return plots


def _a_row_an_agent(report: Figures, label: str, spare: float = 0) -> tuple["Figure", "Axes"]:
    figure, axes = narrow_axes(0.9 + spare + 0.27 * len(report))
    axes.set_yticks(range(len(report)), map(short_label, report.ranked))
    axes.set(xlabel=label, ylim=(len(report) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=4)
    axes.grid(axis="x", color=FAINT, linewidth=0.6)
    return figure, axes


def _regret(report: Figures) -> "Figure":
    figure, axes = _a_row_an_agent(report, "mean regret")
    means, margins = zip(*(report.summary(label).regret for label in report.ranked), strict=True)
    axes.barh(range(len(report)), means, 0.62, xerr=[margin or 0 for margin in margins], color=MAIN)
    return figure


def _spread(report: Figures) -> "Figure":
    regrets = [report[label].regret for label in report.ranked]
    return _boxes(report, regrets, "regret in an episode", tail=5)


def _over_instances(report: Figures) -> "Figure":
    shares = [100 * report.regret_shares(label) for label in report.ranked]
    return _boxes(report, shares, "regret on an instance, % of hindsight", tail=0)


def _boxes(report: Figures, samples: list[Any], label: str, tail: int) -> "Figure":
    figure, axes = _a_row_an_agent(report, label)
    low, lower, middle, upper, high = np.percentile(
        samples, [tail, 25, 50, 75, 100 - tail], axis=1, method="inverted_cdf"
    )
    rows = range(len(report))
    axes.hlines(rows, low, high, color=MAIN, linewidth=1)
    axes.hlines(rows, lower, upper, color=MAIN, linewidth=7)
    axes.plot(middle, rows, "o", color="white", markeredgecolor="black", markersize=5)
    return figure


def _lines(
    report: Figures, xs: Any, curve: Callable[[str], Any], hindsight: Any = None
) -> tuple["Figure", "Axes"]:
    ranked = report.ranked
    places = np.unique(np.linspace(0, len(ranked) - 1, _MAX_LINES).round().astype(int))
    labels = [ranked[place] for place in places]
    figure, axes = narrow_axes(3.5)
    # Agents often agree, so the better ones are drawn thinner and on top.
    handles = [
        axes.plot(xs, curve(label), color=PALETTE[k], linewidth=1.3 + 0.3 * k, zorder=9 - k)[0]
        for k, label in enumerate(labels)
    ]
    if hindsight is not None:
        handles += axes.plot(xs, hindsight, "k--", linewidth=1.3, zorder=10)
        labels.append("hindsight")
    add_legend(figure, handles, labels)
    axes.grid(axis="y", color=FAINT, linewidth=0.6)
    return figure, axes


def _episodes(report: Figures) -> "Figure":
    names = report.episode_names or []
    figure, axes = _lines(report, range(len(names)), lambda label: report[label].regret)
    ticks = sorted({0, len(names) // 2, len(names) - 1})
    axes.set_xticks(
        ticks, ["\n".join(short_label(names[tick]).rsplit(" ", 1)) for tick in ticks], fontsize=9
    )
    axes.set_ylabel("regret")
    return figure


def _frame(report: Figures) -> PlotAxes:
    assert report.frame is not None
    return report.frame


def _profile(report: Figures, label: str) -> Profile:
    profile = report[label].profile
    assert profile is not None
    return profile


def _so_far(
    report: Figures, field: str, ylabel: str, with_hindsight: bool = False
) -> tuple["Figure", "Axes"]:
    def curve(label: str, field: str = field) -> Any:
        return np.cumsum([0, *(getattr(_profile(report, label), field) or [0] * frame.bins)])

    frame = _frame(report)
    hindsight = curve(report.best, "sold_in_hindsight") if with_hindsight else None
    figure, axes = _lines(report, np.linspace(*frame.times, frame.bins + 1), curve, hindsight)
    axes.set(xlabel=frame.time_label, ylabel=ylabel, xlim=frame.times)
    axes.locator_params(
        axis="x", integer=frame.bins > 1 and max(frame.times) >= frame.bins, nbins=6
    )
    return figure, axes


def _over_time(report: Figures) -> "Figure":
    return _so_far(report, "regret_by_time", "regret so far")[0]


def _booking_curves(report: Figures) -> "Figure":
    with_hindsight = _profile(report, report.best).sold_in_hindsight is not None
    figure, axes = _so_far(report, "sold", "capacity sold", with_hindsight)
    axes.yaxis.set_major_formatter("{x:.0%}")
    return figure


def _held(report: Figures) -> "Figure":
    figure, axes = _so_far(report, "sold", "held, of capacity")
    axes.axhline(1, color="black", linestyle="--", linewidth=1.3)
    axes.yaxis.set_major_formatter("{x:.0%}")
    return figure


def _prices(report: Figures) -> "Figure":
    frame = _frame(report)
    edges = np.linspace(*frame.times, frame.bins + 1)
    figure, axes = _lines(
        report,
        (edges[1:] + edges[:-1]) / 2,
        lambda label: np.array(_profile(report, label).price, float),
    )
    axes.set(xlabel=frame.time_label, ylabel="price", xlim=frame.times)
    return figure


def _by_class(report: Figures) -> "Figure":
    frame = _frame(report)
    figure, axes = _a_row_an_agent(report, "mean regret", 0.3 + 0.11 * len(frame.classes))
    parts = np.array([_profile(report, label).regret_by_class for label in report.ranked]).T
    bars = [
        axes.barh(range(len(report)), part, 0.62, left=before, color=colour)
        for part, before, colour in zip(parts, parts.cumsum(axis=0) - parts, PALETTE, strict=False)
    ]
    axes.set_xlim(0, 1.03 * parts.sum(axis=0).max() or 1)
    add_legend(figure, bars, frame.classes, frame.class_label)
    return figure


def _controls(report: Figures) -> "Figure":
    return controls_figure({x: table for x in report.ranked if (table := report[x].controls)})


def _regions(report: Figures) -> "Figure":
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    frame = _frame(report)
    grids = np.array([_profile(report, label).refused for label in report.ranked])
    shades = colormaps["YlOrRd"].with_extremes(under="#cfe6f4", bad="white")
    top = grids.max() if grids.max() > 0 else 1
    extent = (*frame.times, 0, frame.seats)
    style = {"cmap": shades, "vmin": top * 1e-9, "vmax": top, "origin": "lower", "extent": extent}
    labels = frame.time_label, "seats left", "highest fare refused"
    figure = heat_maps(report.ranked, np.where(grids < 0, np.nan, grids), labels, style)
    add_legend(figure, [Patch(color="#cfe6f4")], ["all were accepted"])
    return figure


def _offers(report: Figures) -> "Figure":
    frame = _frame(report)
    grids = np.array([_profile(report, label).share_open for label in report.ranked])
    extent = (*frame.times, grids.shape[2] - 0.5, -0.5)
    style = {"cmap": "Blues", "vmin": 0, "vmax": 1, "extent": extent}
    labels = frame.time_label, "product", "share of periods open"
    figure = heat_maps(report.ranked, grids, labels, style)
    figure.axes[0].locator_params(axis="y", integer=True, nbins=6, min_n_ticks=1)
    return figure
