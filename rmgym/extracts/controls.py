"""`rmgym.controls`: an agent's protection levels, booking limits or prices, as a table.

The agent is asked about made-up states along a typical episode (see `rmgym.evaluation.asking`), or
on a booking log for its bid prices as of one day. Notes say where a table is not the whole policy.

A protection level is the most units left at which the agent refuses a product. A booking limit is
the most bookings that it will hold. A bid price is the least that it would accept for one unit of a
resource. A booking log is a file of real bookings.
"""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from rmgym.agents import AgentSet, bare_agents
from rmgym.core import (
    FIRST_TRAINING_SEED,
    LUCK,
    Agent,
    ControlTable,
    Floats,
    HasDatedPrices,
    InputError,
    NotApplicableError,
    Problem,
    error_context,
    whole_number,
)
from rmgym.evaluation import Asking, EvaluationSettings, caveats, evaluate_once, shows_memory
from rmgym.reports import Controls, number
from rmgym.scenarios import Scenario, Source, load_scenario
from rmgym.system import WARNING, Update, keeping_process_state, log_warning, one_torch_thread
from rmgym.system import progress as show_progress

# With no agent given, the first of these that applies is asked.
_USUAL = "dp", "dlp", "qmdp", "fluid"


@keeping_process_state()
def controls(
    scenario: Source,
    agents: Any = None,
    *,
    periods: Sequence[float] | None = None,
    remaining: Sequence[float] | None = None,
    as_of: str | datetime.date | None = None,
    from_log: bool = False,
    seed: int = 0,
    progress: bool = False,
    **arguments: Any,
) -> Controls:
    """Ask agents what they would do, and return their protection levels, limits or prices.

    Args:
        scenario: One instance of SingleLeg, Network, Overbooking or Pricing, or a BookingLog.
        agents: As for `evaluate`. By default `dp`, or `dlp` on a log and where that is too large.
        periods: The times to ask about. By default all, or ten on a network.
        remaining: On a network, the units left of each resource. By default, those of a typical
            episode.
        as_of: On a log, the day at whose start to ask. By default, that after the last booking.
        from_log: On a log, whether to hold the log's own bookings, and not those that the agent
            would have taken.
        seed: Fixes the typical episode.
        progress: Whether to show progress.
        **arguments: Arguments of the scenario to change, as for `rmgym.make`.

    Raises:
        NotApplicableError: If no table could show an agent rightly, as when it draws lots.
    """
    loaded = load_scenario(scenario, arguments, takes_wrappers=True)
    seed = whole_number("seed", seed, 0, FIRST_TRAINING_SEED - 1)
    with show_progress("asking", progress) as update, one_torch_thread():
        if isinstance(loaded.task, HasDatedPrices):
            if periods is not None or remaining is not None:
                raise InputError("a log takes as_of, and not periods or remaining")
            found = _of_log(loaded, agents or "dlp", as_of, from_log, update)
        elif as_of is not None or from_log:
            raise InputError("as_of and from_log are for a booking log")
        else:
            asked = _numbers("periods", periods), _numbers("remaining", remaining)
            found = _by_time(loaded, agents, Asking(loaded.task, seed, *asked), update)
            found.notes.append(_assumptions(seed, remaining is not None, found._tables))
    for note in found.notes:
        if note.startswith(WARNING):
            log_warning(note.removeprefix(WARNING))
    return found


def _numbers(name: str, given: object) -> Floats | None:
    """Return an argument as an array of numbers from 0 up, or refuse it."""
    if given is None:
        return None
    with suppress(TypeError, ValueError):
        if (found := np.array(given, float, ndmin=1)).ndim == 1 and found.min() >= 0:
            return found
    raise InputError(f"{name} should be a list of numbers from 0 up")


def _by_time(loaded: Scenario, given: Any, asking: Asking, update: Update) -> Controls:
    """Ask each agent along a typical episode, and check its table against its own play."""
    problem = loaded.task.problem
    found = Controls(f"{loaded.name}, along episode {asking.episode}")
    agents = bare_agents(problem, given or _usual(problem), loaded.wrapped, "controls")
    for label, agent in agents.items():
        with error_context(label):
            _refuse_memory(loaded, agent)
            # To play first also shows whether a model is recurrent.
            values, _ = asking.trial(agent)
            table, bid_prices = asking.tables(agent, lambda share, _, x=label: update(share, x))  # type: ignore[misc]
            again, agreement = asking.trial(agent, table)
            if not np.array_equal(values, again):
                raise NotApplicableError(f"it does not play an episode alike twice; {LUCK}")
        _add_table(found, label, table)
        if agreement is not None and agreement < 1:
            # Round down to one decimal, so that 99.96% is not shown as 100%.
            percent = np.floor(1000 * agreement) / 10
            found.notes.append(
                f"{WARNING}The table gave {percent:g}% of {label}'s decisions in {len(values)}"
                " episodes. The rest turn on its past, on the exact time, or on irregular rows"
            )
        if bid_prices is not None:
            found._bid_prices[label] = bid_prices
        if limits := agent.limits():
            found._limits[label] = limits
    found.notes += caveats(loaded, agents, {})
    if "dp" not in agents:
        with suppress(NotApplicableError):
            found._optimal["dp"] = asking.tables(AgentSet(problem, "dp").agents["dp"])[0]
    return found


def _refuse_memory(scenario: Scenario, agent: Agent) -> None:
    """Refuse a function whose answers turn out to depend on what it was asked before."""
    if shows_memory(scenario.for_evaluation(False).task, agent):
        raise NotApplicableError(
            "it does not always act alike in the same state, so no table gives it. If it has a"
            " memory, write it as an rmgym.Agent"
        )


def _usual(problem: Problem) -> str:
    """Return the baseline to ask when no agent is named."""
    for name in _USUAL:
        with suppress(NotApplicableError):
            AgentSet(problem, name)
            return name
    raise InputError("no usual baseline applies here, so name an agent")


def _add_table(found: Controls, label: str, table: ControlTable) -> None:
    """Add an agent's table, and warn of rows in which no single control explains its answers."""
    found._tables[label] = table
    if not (rows := np.flatnonzero(table.columns["irregular"])).size:
        return
    naming = [next(iter(table.columns)), *table.keys]
    first = ", ".join(f"{name} {table.columns[name][rows[0]]}" for name in naming)
    examples = {
        "protection_level": "sells with fewer units left than it refuses at",
        "booking_limit": "refuses with fewer held than it accepts at",
        "bid_price": "accepts a lower price than it refuses",
    }
    count = len(table.columns["irregular"])
    found.notes.append(
        f"{WARNING}{label} is not of this form in {len(rows):,} of {count:,} rows, as"
        f" at {first}: it {examples[table.control]}. They are marked *, or irregular"
    )


def _assumptions(seed: int, is_state_given: bool, tables: dict[str, ControlTable]) -> str:
    """Return the note that says what the control means, and in which states it was asked for."""
    control, keys, _ = next(iter(tables.values()))
    meanings = {
        "protection_level": "A protection level is the most units left at which it refuses",
        "booking_limit": "A limit is the most bookings of the product that it will hold",
        "price": "Each price is for that stock",
    }
    if "resource" in keys:
        rest = f"the other resources are as {'given' if is_state_given else 'it had them then'}"
    elif control == "price":
        rest = "the prices and sales so far are as it had them then"
    else:
        rest = "on a leg, all its sales were of the product asked about"
        rest += "; on a network it holds the others that it did then" * (control == "booking_limit")
    return (
        f"{meanings[control]}. Each agent has played that typical episode of seed {seed} up to the"
        f" period, and {rest}"
    )


def _of_log(
    loaded: Scenario, given: Any, as_of: object, from_log: bool, update: Update
) -> Controls:
    """Ask each agent for its bid prices on a booking log's open episodes, as of one day."""
    assert isinstance(loaded.task, HasDatedPrices)
    desk = loaded.task.as_of(None if as_of is None else str(as_of).removesuffix(" 00:00:00"))
    found = Controls(f"{loaded.name}, as of the start of {desk.date}")
    agents = bare_agents(desk.problem, given, loaded.wrapped, "controls")
    for label, agent in agents.items():
        with error_context(label):
            _refuse_memory(loaded, agent)
            table = desk.prices(agent, from_log, lambda share, x=label: update(share, x))  # type: ignore[misc]
        _add_table(found, label, table)
        if agent.trained_until is not None and agent.trained_until > desk.day:
            found.notes.append(f"{WARNING}{label} was trained on data from after that day")
    whose = "the log's own bookings" if from_log else "what the agent would have taken of them"
    found.notes.append(
        "A bid price is the least at which the agent would sell one unit alone. `in log` counts the"
        f" bookings that stood then, and `on hand`, which the prices are for, is {whose}. The"
        " forecast is of the units still to be booked and used. If bookings have no time of day,"
        " baselines set prices as if that day's own had already come"
    )
    closed = Scenario(loaded.name, loaded.env_id, loaded.arguments, desk.closed or loaded.task)
    if desk.closed is None:
        found.notes.append("No episode had closed by then, so nothing shows how well these do")
    else:
        found.notes += _past_performance(loaded, closed, given, [*agents])
    found.notes += closed.for_evaluation(False).task.notes[1:]
    return found


def _past_performance(
    whole: Scenario, closed: Scenario, given: Any, labels: list[str]
) -> list[str]:
    """Return notes on what each agent earned on the closed episodes, beside `fcfs`."""
    agent_set = AgentSet(closed.task.problem, given)
    agent_set.add("fcfs")
    if agent_set.has_own:
        try:
            unseen = whole.for_evaluation(True, agent_set.trained_until).data_span
            closed = closed.for_evaluation(True, unseen[0] if unseen else 0)
        except InputError:
            return ["Only episodes for training had closed, so nothing shows how well these do"]
    report = evaluate_once(
        closed, agent_set, EvaluationSettings(None, 0, exact=False, split_regret=False)
    )
    places = report.decimals
    # The last label is that of `fcfs` (first come, first served), which was added above.
    first_come = [*report][-1]
    count = len(report.hindsight)
    missed = number(report.summary(first_come).regret.mean, places)
    return [
        f"On the {count:,} episodes that had closed, {label} earned"
        f" {number(report.difference(label, first_come), places)} an episode more than"
        f" selling whatever fits, and hindsight {missed} more"
        for label in labels
    ] + [note for note in report.notes if note.startswith(tuple(f"{x} " for x in labels))]
