"""One newsvendor episode's present, in words and as an image."""

import numpy as np

from rmgym.core import Array, Floats, new_figure, pixels
from rmgym.system import money
from rmgym.tasks.newsvendor.observation import State
from rmgym.tasks.newsvendor.problem import NewsvendorProblem

_MAX_NAMED = 8


def text(problem: NewsvendorProblem, state: State, env_index: int, cost: float) -> str:
    seller = state.sellers[env_index]
    lines = [_headline(problem, state, env_index, cost)]
    if seller["period"]:
        lines.append(f"last stocked {seller['last_stock']:,.5g} for {seller['last_demand']:,.5g}")
    for number, expert in enumerate(state.experts[env_index]):
        advice = f", advises {expert['advice']:,.5g}" if seller["period"] < problem.horizon else ""
        lines.append(f"expert {number}: cost {_cost(problem, expert['cost'])}{advice}")
    return "\n".join(lines) + "\n"


def image(
    problem: NewsvendorProblem, state: State, env_index: int, cost: float, past: Floats
) -> Array:
    figure = new_figure()
    axes = figure.subplots()
    advice = np.vstack([past[:, 1:], state.experts["advice"][env_index]])[: problem.horizon]
    for number, column in enumerate(advice.T):
        label = f"expert {number}" if number < _MAX_NAMED else None
        axes.plot(column, "o-", markevery=[-1], linewidth=1, label=label)
    axes.plot(past[:, 0], "k.", label="demand")
    if len(past):
        axes.plot(len(past) - 1, state.sellers["last_stock"][env_index], "kx", label="last stock")
    margin = problem.width / 30
    axes.set(title=_headline(problem, state, env_index, cost), xlabel="period", ylabel="units")
    axes.set(xlim=(-0.5, problem.horizon - 0.5), ylim=(problem.low - margin, problem.high + margin))
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return pixels(figure)


def _cost(problem: NewsvendorProblem, cost: float) -> str:
    return money(cost, scale=max(problem.underage, problem.overage) * problem.width)


def _headline(problem: NewsvendorProblem, state: State, env_index: int, cost: float) -> str:
    seller = state.sellers[env_index]
    return (
        f"{seller['period']:,} of {problem.horizon:,} periods played, cost {_cost(problem, cost)},"
        f" best expert {_cost(problem, seller['least_cost'])}"
    )
