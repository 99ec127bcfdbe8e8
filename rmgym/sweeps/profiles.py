"""The plot of each track's performance profiles."""

import numpy as np

from rmgym.core import PALETTE, new_figure, png
from rmgym.sweeps.tracks import BEST_RIVAL, Track
from rmgym.system import printable

_DRAWN_AGENTS = 5


def profiles_png(tracks: list[Track]) -> bytes:
    """Draw the entrants, and the best of the others."""
    columns = 3
    figure = new_figure(4 * columns, 3.2 * -(-len(tracks) // columns))
    points = np.geomspace(0.01, 100, 400)
    colours = dict[str, str]()
    for place, track in enumerate(tracks):
        axes = figure.add_subplot(-(-len(tracks) // columns), columns, place + 1)
        entrants = {each.agent for each in track.duels}
        others = iter(PALETTE[:3:-1] * _DRAWN_AGENTS)
        for position, rank in enumerate(track.ranks):
            if is_leading := rank.agent in entrants or rank.agent == BEST_RIVAL:
                colours.setdefault(rank.agent, PALETTE[len(colours) % 4])
            if is_leading or position < _DRAWN_AGENTS:
                shares = (np.array(rank.gaps)[:, None] <= points).mean(axis=0)
                colour = colours.get(rank.agent) or next(others)
                label = printable(rank.agent).replace("$", r"\$")
                axes.plot(
                    points, shares, "-" if is_leading else "--", label=f" {label}", color=colour
                )
        axes.set(title=track.name, xscale="log", xlim=(0.01, 100), ylim=(-0.02, 1.02))
        axes.set(xlabel="gap to the bound, in points", ylabel="share of runs within it")
        if track.ranks:
            axes.legend(frameon=False, fontsize="small")
    return png(figure)
