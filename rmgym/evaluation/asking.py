"""Reading an agent's controls (protection levels, limits or prices) off its decisions.

The agent plays a typical episode. At each time it is also shown made-up states, such as each number
of seats left, and its answers are put into a table.

A control is a number that sums up a selling rule. For example, a protection level of 2 means
"refuse this product when 2 seats or fewer are left". A question is one made-up state, and a series
is the questions that reveal one control. `rmgym.core.controls` has a worked example.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from rmgym.core import (
    LUCK,
    SLIGHT,
    Agent,
    Array,
    ControlTable,
    Floats,
    HasControls,
    InputError,
    Ints,
    NotApplicableError,
    Task,
    agent_deciding,
    checked_actions,
    limits,
    plain_column,
    play_out,
    twin_of,
    would_do,
)
from rmgym.evaluation.batches import started
from rmgym.system import Update

# The typical episode is chosen among this many.
_CANDIDATES = 21
# The most episodes in which a table is compared with the agent's real decisions.
_CHECKED_EPISODES = 100
_BATCH = 4096
_BATCH_BYTES = 2**26
_TIMES_ON_A_NETWORK = 10
# An agent's memory is copied for each question. This much takes about a minute.
_MOST_BYTES_COPIED = 10**11
_TIMES_IN_A_REPORT = 50
_QUESTIONS_IN_A_REPORT = 50_000
_AGENTS_IN_A_REPORT = 4


class Asking:
    """Puts the same questions to any agent, along a typical episode.

    The typical episode has the median hindsight value (the best value possible with all demand
    known) among the seed's first 21 episodes.
    """

    def __init__(
        self, task: Task, seed: int, times: Floats | None = None, remaining: Floats | None = None
    ) -> None:
        if not isinstance(game := task.game(1, "value"), HasControls):
            raise NotApplicableError(
                "controls are for one instance of SingleLeg, Network, Overbooking or Pricing, or"
                " for a BookingLog"
            )
        self._task = task
        self._seed = seed
        self._remaining = remaining
        self.questions = questions = game.questions(remaining)
        if remaining is not None and "resource" not in questions.keys:
            raise InputError("remaining is for a Network of several resources")
        count = len(questions.series)
        last = questions.times[-1]
        if times is not None and not ((times >= 0) & (times <= last)).all():
            raise InputError(f"periods should lie from 0 to {last:g}")
        self.times = questions.times if times is None else np.unique(times)
        if times is None:
            self.thin(limits.QUESTIONS // count if questions.is_complete else _TIMES_ON_A_NETWORK)
        limits.require_at_most(count * len(self.times), limits.QUESTIONS, "states to ask about")
        hindsight = self._started(np.arange(self._fitting(_CANDIDATES))).hindsight
        self.episode = int(np.argsort(hindsight, kind="stable")[len(hindsight) // 2])

    def thin(self, most: int) -> None:
        """Keep at most so many of the times, evenly spaced."""
        self.times = self.times[:: -(-len(self.times) // max(most, 1))]

    def _fitting(self, most: int, agents_bytes: int = 0) -> int:
        """Return how many episodes fit in memory at once, up to `most`."""
        return min(most, max(_BATCH_BYTES // (self._task.bytes_per_episode + agents_bytes), 1))

    def _started(self, episodes: Ints) -> Any:
        return started(self._task, self._seed, episodes, "value")

    def tables(
        self, agent: Agent, update: Update = lambda share, note: None
    ) -> tuple[ControlTable, ControlTable | None]:
        """Return the agent's table of controls, and that of its bid prices if it has any.

        An agent with a memory plays the episode in a whole batch of envs, and a copy of it then
        answers that many questions.
        """
        count = len(self.questions.series)
        remembers = agent.depends_on == "history"
        if count * len(self.times) * agent.bytes_per_episode > _MOST_BYTES_COPIED:
            raise NotApplicableError("it would take too long to ask; give fewer periods")
        num_envs = (
            self._fitting(min(count, _BATCH), agent.bytes_per_episode) if remembers else _BATCH
        )
        game = self._started(np.full(num_envs if remembers else 1, self.episode))
        questions = game.questions(self._remaining)
        view = game.view()
        answers = np.empty((len(self.times), count))
        bids = []
        with agent_deciding():
            for row, time in enumerate(self.times.tolist()):
                # An agent with a memory is started only once, so that it keeps its history.
                if not (remembers and row):
                    agent.start(np.ones(game.size, bool))
                while not game.done[0] and questions.now()[0] < time:
                    game.step(checked_actions(agent.act(view), game.action_space, game.size))
                if view.was_drawn_from:
                    raise NotApplicableError(LUCK)
                for first in range(0, count, num_envs):
                    asked = np.arange(first, min(first + num_envs, count))
                    made_up = questions.view(
                        time, np.resize(asked, num_envs) if remembers else asked
                    )
                    actions = would_do(agent, made_up)
                    answers[row, asked] = questions.answers(made_up, actions)[: len(asked)]
                # True is `keeps_level`: bid prices are read without varying the units left.
                bids += _bid_prices(agent, questions.view(time, np.zeros(game.size, int), True))
                update((row + 1) / len(self.times), "")
        controls, is_regular = questions.controls(answers)
        columns = {questions.control: controls, "irregular": ~is_regular}
        table = self._table(questions.keys, columns)
        if not bids:
            return table, None
        prices, left = map(np.array, zip(*bids, strict=True))
        resources = {"resource": np.arange(left.shape[1])}
        return table, self._table(resources, {"bid_price": prices, "remaining": left})

    def _table(self, keys: dict[str, Ints], values: dict[str, Array]) -> ControlTable:
        """Return a table with a row for each time and key. The first of `values` is the control."""
        control, first = next(iter(values.items()))
        columns = {"period": self.times.repeat(first.shape[1])}
        columns |= {name: np.tile(each, len(self.times)) for name, each in keys.items()} | values
        return ControlTable(control, [*keys], {k: plain_column(x) for k, x in columns.items()})

    def trial(self, agent: Agent, table: ControlTable | None = None) -> tuple[Floats, float | None]:
        """Play some episodes. Return their values, and the share of decisions that `table` gave."""
        game = self._started(np.arange(self._fitting(_CHECKED_EPISODES, agent.bytes_per_episode)))
        questions = game.questions(None)
        view = game.view()
        agreed = []
        values = table.columns[table.control] if table and questions.is_complete else []
        # Shape [time, series]. The table's None becomes NaN, and then infinity again.
        controls = np.nan_to_num(np.array(values, float), nan=np.inf).reshape(len(self.times), -1)

        def compare(actions: Array) -> None:
            if values:
                # For each env, the last question time at or before its pending decision.
                period = questions.times[questions.times.searchsorted(questions.now(), "right") - 1]
                rows = self.times.searchsorted(period).clip(max=len(self.times) - 1)
                ours = questions.answers_by(view, controls[rows])
                is_same = np.isclose(ours, questions.answers(view, actions), atol=2 * SLIGHT)
                agreed.extend(is_same[~game.done & (self.times[rows] == period)])
            game.step(actions)

        if play_out(game, agent, play=compare).was_drawn_from:
            raise NotApplicableError(LUCK)
        return game.value, float(np.mean(agreed)) if agreed else None


def _bid_prices(agent: Agent, view: Any) -> list[tuple[Floats, Floats]]:
    """Return the first row's bid prices with its units left, or nothing if the agent has none."""
    if getattr(agent.bid_prices, "__func__", Agent.bid_prices) is Agent.bid_prices:
        return []  # it has none, or keeps something else under that name
    if agent.depends_on == "history":
        agent = twin_of(agent)
    else:
        agent.start(np.ones(len(view), bool))
    agent.act(view)
    if (prices := agent.bid_prices(view)) is None:
        return []
    if np.shape(prices) != view.remaining.shape:
        raise InputError("bid_prices should return a row an episode, and a column a resource")
    return [(np.asarray(prices, float)[0], view.remaining[0])]


def quick_controls(
    task: Task, seed: int, agents: Mapping[str, Agent], labels: Iterable[str]
) -> dict[str, ControlTable]:
    """Return, for a report, the controls of the first few agents that have no memory."""
    labels = [label for label in labels if agents[label].depends_on in ("observation", "sales")]
    tables: dict[str, ControlTable] = {}
    with suppress(InputError):
        if not (labels and len(getattr(task.problem, "capacities", [0])) == 1):
            return {}
        (asking := Asking(task, seed)).thin(_TIMES_IN_A_REPORT)
        is_quick = len(asking.questions.series) * len(asking.times) <= _QUESTIONS_IN_A_REPORT
        for label in labels:
            if is_quick and len(tables) < _AGENTS_IN_A_REPORT:
                with suppress(Exception):  # it need not answer for states that play never meets
                    tables[label] = asking.tables(agents[label])[0]
    return tables
