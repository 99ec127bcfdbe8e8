"""`rmgym.export`: writing a run or a torch module as an ONNX model that decides as it does."""

import json
import os
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from rmgym.agents import (
    METADATA,
    VERSION,
    ModelAgent,
    OnnxModel,
    Run,
    agent_label,
    build_agent,
    from_onnx,
    is_saved,
    saved_at,
)
from rmgym.core import (
    Agent,
    Array,
    FilePath,
    InputError,
    Origin,
    Task,
    error_context,
    play_out,
    require_packages,
    whole_number,
)
from rmgym.runs import folder as runs
from rmgym.scenarios import Scenario, Source, load_scenario
from rmgym.system import (
    AGENTS,
    header,
    keeping_process_state,
    parse_json,
    read_text,
    require_suffix,
    require_writable,
    write_whole,
)

_MOST_EPISODES = 10_000
# torch and ONNX add up in different orders, so this share of decisions may differ.
_SHARE_DIFFERING = 1e-4
# Actions that are this close count as the same.
_SLIGHT = 1e-4


def export(
    run: Any,
    path: FilePath,
    episodes: int = 100,
    *,
    scenario: Source | None = None,
) -> Path:
    """Write a saved run or a torch module as an ONNX model, once that is seen to decide alike.

    Args:
        run: What `train` returned, its folder, or a torch module that `evaluate` takes.
        path: A file whose name ends in .onnx. It is returned, and is an agent too.
        episodes: How many to compare the two on.
        scenario: What to compare them on, if not the run's own. A run's folder holds neither a
            demand object nor a log, so one that trained on those needs it in a later process.
            A torch module always needs it.
    """
    require_packages("export", "onnx", "onnx", "onnxruntime")
    episodes = whole_number("episodes", episodes, 1, _MOST_EPISODES)
    path = require_suffix(path, ".onnx")
    require_writable(path)
    is_run = isinstance(run, str | os.PathLike) and (
        run not in AGENTS.names() or is_saved(Path(run))
    )
    with error_context(agent_label(run)), keeping_process_state():
        task, agent, algo = _of_run(run, scenario) if is_run else _of_module(run, scenario)
        origin = agent.trained_on
        if hasattr(agent.policy, "lstm_actor") or origin.observation == "graph":
            raise InputError('a recurrent policy, or one on "graph", cannot be exported')
        from rmgym.runs.onnx_graph import onnx_bytes

        about = header("policy", VERSION) | {"env": task.env_id, "algo": algo}
        about |= {"origin": origin._asdict(), "caveat": agent.caveat}
        content = onnx_bytes(agent, origin, {METADATA: json.dumps(about)})
        exported = from_onnx(OnnxModel(content), task.problem)
        _require_same_decisions(task, agent, exported, episodes)
    write_whole(path, content)
    return path


def _of_run(run: Any, scenario: Source | None) -> tuple[Task, Any, str]:
    """Return the task to compare on, the run's agent, and its algorithm."""
    folder = saved if (saved := saved_at(Path(run))).is_dir() else saved.parent
    record = runs.read_run(folder)
    known = scenario or (run.scenario if isinstance(run, Run) else None)
    loaded = _stored_scenario(folder) if known is None else load_scenario(known)
    task = loaded.for_training().task
    agent = build_agent(run if isinstance(run, os.PathLike) else saved, task.problem)
    if record.model_file != runs.MODEL or not isinstance(agent, ModelAgent):
        raise InputError(
            f"only runs of Stable-Baselines3's algorithms are exported, not {record.algo}"
        )
    return task, agent, record.algo


def _of_module(module: Any, scenario: Source | None) -> tuple[Task, Any, str]:
    """Return the same for a torch module. Exporting changes its mode, so the agent has a copy."""
    if not hasattr(module, "forward") or hasattr(module, "predict") or scenario is None:
        raise InputError(
            "export takes what rmgym.train returned, that run's folder, or a torch module together"
            " with scenario="
        )
    loaded = load_scenario(scenario)
    task = loaded.for_training().task
    agent = build_agent(deepcopy(module), task.problem)
    # What it was trained on is not known, but for its spaces.
    agent.trained_on = Origin(*Origin.of(task, loaded.name)[:3])
    return task, agent, agent_label(module)


def _stored_scenario(folder: Path) -> Scenario:
    """Return the run's scenario. A data file that it names is looked for in the working folder."""
    try:
        content = parse_json(read_text(folder / runs.SCENARIO))
        if ":" in str(content.get("generator")):  # a run may come from a stranger
            raise InputError("its generator is a function, and a run loads no code")
        return load_scenario(content)
    except InputError as error:
        raise InputError(f"{error}; give the scenario, as scenario= or --scenario") from None


def _require_same_decisions(task: Task, run: Any, exported: Agent, episodes: int) -> None:
    """Play the run, and refuse an exported model whose decisions differ, other than in ties."""
    from rmgym.runs.onnx_graph import is_tie

    game = task.game(episodes, "value")
    differing = []
    game.start_all()
    view = game.view()
    exported.start(np.ones(episodes, bool))

    def compare(actions: Array) -> None:
        others = np.asarray(exported.act(view))
        differs = (abs(others - actions).reshape(episodes, -1).max(axis=1) > _SLIGHT) & ~game.done
        for k in np.flatnonzero(differs):
            observation = view.observation_in(run.observed)[k, : getattr(run, "width", None)]
            differs[k] = not is_tie(run.policy, observation, actions[k], others[k])
        differing.extend(differs[~game.done])
        game.step(actions)

    play_out(game, run, play=compare)
    if np.mean(differing) > _SHARE_DIFFERING:
        raise InputError(
            f"its ONNX form made {sum(differing):,} of {len(differing):,} decisions otherwise, so"
            " nothing was written; another version of torch may export it rightly"
        )
