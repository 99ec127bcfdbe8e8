"""`rmgym lottery`."""

import json

from rmgym.agents import bare_agents
from rmgym.audits.lotteries import Lottery, lotteries_text, lottery_of, matching_text
from rmgym.cli import shared
from rmgym.core import InputError
from rmgym.system import announce, header, wrapped

_VERSION = 1


def lottery(
    scenario: shared.ScenarioName = "four-houses",
    agents: shared.Agents = None,
    changes: shared.Changes = None,
    as_json: shared.AsJson = False,
) -> None:
    """Print each mechanism's exact probabilities of each matching, and where they differ."""
    task = shared.scenario_from(scenario, changes).task
    lotteries = {}
    left_out = []
    players = bare_agents(task.problem, shared.agents_from(agents), scenario, "lottery")
    for label, agent in players.items():
        try:
            lotteries[label] = lottery_of(task, label, agent)
        except InputError as error:
            if agents:
                raise
            left_out.append(error)
    if not lotteries:
        raise left_out[0]
    for reason in left_out:
        announce(f"Left out {reason}.")
    if as_json:
        listed = {
            label: [{"matching": m, "chance": str(chance)} for m, chance in each.items()]
            for label, each in lotteries.items()
        }
        print(json.dumps(header("lottery", _VERSION) | {"lotteries": listed}))
    else:
        print("\n".join([lotteries_text(lotteries), "", *_comparisons(lotteries)]).rstrip())


def _comparisons(lotteries: dict[str, Lottery]) -> list[str]:
    labels = list(lotteries)
    lines = []
    for count, label in enumerate(labels[1:], 1):
        twin = next((each for each in labels[:count] if lotteries[each] == lotteries[label]), None)
        gap = lotteries[label].difference(lotteries[twin or labels[0]])
        lines.append(
            f"{label} has the same lottery as {twin}."
            if gap is None
            else f"{label} differs from {labels[0]}: it gives {matching_text(gap.matching)} with"
            f" probability {gap.chance}, against {gap.other_chance}."
        )
    return list(map(wrapped, lines))
