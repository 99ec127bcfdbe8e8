"""The commands `rmgym audit` and `rmgym lottery`, which call those functions for each agent."""

import json
import re
from pathlib import Path
from typing import Annotated

from typer import Option

import rmgym
from rmgym.agents import bare_agents
from rmgym.audits import auditor
from rmgym.audits.lotteries import Lottery, lotteries_text, matching_text
from rmgym.audits.worst_case import Audit, audits_json, audits_text
from rmgym.cli.shared import (
    DEFAULT_SCENARIO,
    Agents,
    AsJson,
    Changes,
    ScenarioName,
    Seed,
    Workers,
    agents_from,
    make_folder,
    numbers_from,
    scenario_from,
)
from rmgym.core import InputError
from rmgym.evaluation import EvaluationSettings
from rmgym.system import announce, header, in_workers, wrapped, write_whole

_BOUND_HELP = "The {} demand in each class: one number, or a list such as 5,0,10."


def audit(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    agents: Agents = None,
    lower: Annotated[str | None, Option(help=_BOUND_HELP.format("least"))] = None,
    upper: Annotated[str | None, Option(help=_BOUND_HELP.format("most"))] = None,
    episodes: Annotated[
        int, Option(help="How many episodes a search may try for each agent.")
    ] = auditor.DEFAULT_EPISODES,
    seed: Seed = 0,
    workers: Workers = 1,
    changes: Changes = None,
    out: Annotated[
        Path | None, Option(help="A folder for audit.json and the worst episodes.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Look for each agent's worst ratio to hindsight and its worst regret."""
    EvaluationSettings(episodes, seed, workers)  # it refuses any that is out of range
    loaded = scenario_from(scenario, changes)
    players = bare_agents(loaded.task.problem, agents_from(agents), loaded.wrapped, "audit")
    if out is not None:
        make_folder(out)

    def job(label: str) -> Audit:
        return auditor.audit(
            loaded,
            {label: players[label]},
            lower=numbers_from(lower),
            upper=numbers_from(upper),
            episodes=episodes,
            seed=seed,
            progress=workers == 1,
        )

    audits = list(in_workers(job, list(players), workers))
    print(audits_json(audits) if as_json else audits_text(audits))
    if out is not None:
        _save(audits, out, Path(scenario))


def _save(audits: list[Audit], folder: Path, source: Path) -> None:
    """Write audit.json, and each worst episode as a scenario file. `source` is never replaced."""
    taken = {source.resolve()}
    for each in audits:
        # Make the agent's label safe in a file name, and keep its last 100 characters.
        stem = re.sub(r"[^\w.=]+", "-", each.agent).strip("-.")[-100:]
        scenarios = {measure: episode.scenario for measure, episode in each.episodes.items()}
        if each.misreport and each.misreport.scenario:
            scenarios["misreport"] = each.misreport.scenario
        for measure, scenario in scenarios.items():
            path = folder / f"{stem}-{measure}.json"
            while path.resolve() in taken:
                path = path.with_stem(f"{path.stem}_")
            taken.add(path.resolve())
            write_whole(path, json.dumps(scenario).encode())
    write_whole(folder / "audit.json", audits_json(audits).encode())
    announce(f"Saved in {folder}; each episode is a scenario for rmgym evaluate.")


def lottery(
    scenario: ScenarioName = "four-houses",
    agents: Agents = None,
    changes: Changes = None,
    as_json: AsJson = False,
) -> None:
    """Print each mechanism's exact probabilities of each matching, and where they differ."""
    loaded = scenario_from(scenario, changes)
    lotteries = {}
    left_out = []
    players = bare_agents(loaded.task.problem, agents_from(agents), loaded.wrapped, "lottery")
    for label, agent in players.items():
        try:
            lotteries[label] = rmgym.lottery(loaded, {label: agent})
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
        print(json.dumps(header("lottery", version=1) | {"lotteries": listed}))
    else:
        print("\n".join([lotteries_text(lotteries), "", *_comparisons(lotteries)]).rstrip())


def _comparisons(lotteries: dict[str, Lottery]) -> list[str]:
    """Return a line for each lottery after the first: which it equals, or where it differs."""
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
