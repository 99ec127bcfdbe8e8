"""`rmgym audit`."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from rmgym.agents import bare_agents, parse_value
from rmgym.audits.auditor import DEFAULT_EPISODES, adversary_for, audit_agent
from rmgym.audits.worst_case import Audit, audits_json, audits_text
from rmgym.cli import shared
from rmgym.evaluation import EvaluationSettings
from rmgym.system import announce, in_workers, write_whole

_BOUND_HELP = "The {} demand in each class: one number, or a list such as 5,0,10."


def audit(
    scenario: shared.ScenarioName = shared.DEFAULT_SCENARIO,
    agents: shared.Agents = None,
    lower: Annotated[str | None, typer.Option(help=_BOUND_HELP.format("least"))] = None,
    upper: Annotated[str | None, typer.Option(help=_BOUND_HELP.format("most"))] = None,
    episodes: Annotated[
        int, typer.Option(help="How many episodes a search may try for each agent.")
    ] = DEFAULT_EPISODES,
    seed: shared.Seed = 0,
    workers: shared.Workers = 1,
    changes: shared.Changes = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for audit.json and the worst episodes.")
    ] = None,
    as_json: shared.AsJson = False,
) -> None:
    """Look for each agent's worst ratio to hindsight and its worst regret."""
    settings = EvaluationSettings(episodes, seed, workers)
    loaded = shared.scenario_from(scenario, changes)
    adversary = adversary_for(loaded.task, _bound(lower), _bound(upper))
    players = bare_agents(loaded.task.problem, shared.agents_from(agents), loaded, "audit")
    if out is not None:
        shared.make_folder(out)

    def job(label: str) -> Audit:
        return audit_agent(loaded, adversary, label, players[label], settings, workers == 1)

    audits = list(in_workers(job, list(players), workers))
    print(audits_json(audits) if as_json else audits_text(audits))
    if out is not None:
        _save(audits, out, Path(scenario))


def _bound(text: str | None) -> Any:
    if text is None:
        return None
    return parse_value(f"[{text.strip('[] ')}]" if "," in text else text)


def _save(audits: list[Audit], folder: Path, source: Path) -> None:
    taken = {source.resolve()}
    for each in audits:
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
