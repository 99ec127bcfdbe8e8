"""`rmgym.export`: writing a saved run as an ONNX model, and checking that it decides alike."""

import json
import os
from pathlib import Path

import numpy as np

from rmgym.agents import (
    METADATA,
    VERSION,
    ModelAgent,
    OnnxModel,
    Run,
    build_agent,
    from_onnx,
    is_saved,
    saved_at,
)
from rmgym.core import (
    Agent,
    Array,
    InputError,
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
    run: str | os.PathLike[str],
    path: str | os.PathLike[str],
    episodes: int = 100,
    *,
    scenario: Source | None = None,
) -> Path:
    """Write a saved run as an ONNX model, once that has been seen to decide as the run does.

    Args:
        run: What `train` returned, or its folder.
        path: A file whose name ends in .onnx. It is returned, and is an agent too.
        episodes: How many to compare the two on.
        scenario: What to compare them on, if not the run's own. A run's folder holds neither a
            demand object nor a log, so one that trained on those needs it in a later process.
    """
    require_packages("export", "onnx", "onnx", "onnxruntime")
    episodes = whole_number("episodes", episodes, 1, _MOST_EPISODES)
    path = require_suffix(path, ".onnx")
    if not isinstance(run, str | os.PathLike) or (
        run in AGENTS.names() and not is_saved(Path(run))
    ):
        raise InputError("export takes what rmgym.train returned, or that run's folder")
    require_writable(path)
    folder = saved if (saved := saved_at(Path(run))).is_dir() else saved.parent
    with error_context(os.fspath(run)), keeping_process_state():
        record = runs.read_run(folder)
        known = scenario or (run.scenario if isinstance(run, Run) else None)
        loaded = _stored_scenario(folder) if known is None else load_scenario(known)
        task = loaded.for_training().task
        agent = build_agent(run if isinstance(run, os.PathLike) else saved, task.problem)
        if record.model_file != runs.MODEL or not isinstance(agent, ModelAgent):
            raise InputError(
                f"only runs of Stable-Baselines3's algorithms are exported, not {record.algo}"
            )
        if hasattr(agent.policy, "lstm_actor") or record.origin.observation == "graph":
            raise InputError('a recurrent policy, or one on "graph", cannot be exported')
        from rmgym.runs.onnx_graph import onnx_bytes

        about = header("policy", VERSION) | {"env": task.env_id, "algo": record.algo}
        about |= {"origin": record.origin._asdict(), "caveat": agent.caveat}
        content = onnx_bytes(agent.policy, record.origin, {METADATA: json.dumps(about)})
        exported = from_onnx(OnnxModel(content), task.problem)
        _require_same_decisions(task, agent, exported, episodes)
    write_whole(path, content)
    return path


def _stored_scenario(folder: Path) -> Scenario:
    """Return the run's scenario. A data file that it names is looked for in the working folder."""
    try:
        return load_scenario(parse_json(read_text(folder / runs.SCENARIO)))
    except InputError as error:
        raise InputError(f"{error}; give the scenario, as scenario= or --scenario") from None


def _require_same_decisions(task: Task, run: ModelAgent, exported: Agent, episodes: int) -> None:
    """Play the run, and refuse an exported model whose decisions differ, other than in ties."""
    from rmgym.runs.onnx_graph import is_tie

    game = task.game(episodes, "value")
    differing = []
    game.start_all()
    view = game.view()
    exported.start(np.ones(episodes, np.bool_))

    def compare(actions: Array) -> None:
        others = np.asarray(exported.act(view))
        differs = (abs(others - actions).reshape(episodes, -1).max(axis=1) > _SLIGHT) & ~game.done
        for k in np.flatnonzero(differs):
            observation = view.observation_in(run.observed)[k, : run.width]
            differs[k] = not is_tie(run.policy, observation, actions[k], others[k])
        differing.extend(differs[~game.done])
        game.step(actions)

    play_out(game, run, play=compare)
    if np.mean(differing) > _SHARE_DIFFERING:
        raise InputError(
            f"its ONNX form made {sum(differing):,} of {len(differing):,} decisions otherwise, so"
            " nothing was written; another version of torch may export it rightly"
        )
