"""An ONNX file as an agent."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rmgym.agents.adapters import ModelAgent
from rmgym.agents.models import from_model, mark_as_run
from rmgym.core import (
    OTHER_SPACES,
    Array,
    Bools,
    InputError,
    NotApplicableError,
    Origin,
    Problem,
    require_packages,
)
from rmgym.envs.stack import Stack
from rmgym.system import check_header, parse_json

#: The key of rmgym's entry in a model's metadata, and that entry's version.
METADATA, VERSION = "rmgym", 1


class OnnxModel:
    """An ONNX file with a `predict`, as Stable-Baselines3's models have.

    Its first input is the observation and any second the mask. Its first output is the action.
    An output of floats, with one for each discrete action, is read as their scores.
    """

    def __init__(self, content: bytes) -> None:
        self._content = content

    def __getstate__(self) -> dict[str, Any]:
        return {key: each for key, each in vars(self).items() if key != "session"}

    @cached_property
    def session(self) -> Any:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.log_severity_level = 4
        try:
            return onnxruntime.InferenceSession(self._content, options, ["CPUExecutionProvider"])
        except Exception as error:
            raise InputError(f"cannot be opened as a whole ONNX model ({error})") from None

    def predict(self, observations: Array, action_masks: Bools | None = None) -> Array:
        inputs = self.session.get_inputs()
        feed = dict(zip([each.name for each in inputs], (observations, action_masks), strict=False))
        rows = [slice(k, k + 1) for k in range(len(observations))]
        try:
            parts = [
                self.session.run(None, {name: each[own] for name, each in feed.items()})[0]  # type: ignore[index]
                for own in (rows if inputs[0].shape[:1] == [1] else [slice(None)])
            ]
        except Exception as error:
            raise NotApplicableError(f"{OTHER_SPACES} ({error})") from None
        output: Array = np.concatenate(list(map(np.atleast_1d, parts)))
        if action_masks is None or output.shape != action_masks.shape:
            return output
        if np.isnan(output).any():
            raise InputError("a score is NaN")
        return np.asarray(np.where(action_masks, output, -np.inf).argmax(axis=1))


def read_whole_model(path: Path) -> bytes:
    """Return an ONNX model with its weights inside, which an exporter may have put beside it."""
    require_packages("an .onnx agent", "onnx", "onnx", "onnxruntime")
    import onnx

    try:
        return bytes(onnx.load(path, "protobuf").SerializeToString())
    except Exception as error:
        raise InputError(f"cannot be opened as a whole ONNX model ({error})") from None


def from_onnx(model: OnnxModel, problem: Problem, stack: Stack | None = None) -> ModelAgent:
    """Return the agent for a model. One that `rmgym.export` wrote is checked as its run was."""
    if (text := model.session.get_modelmeta().custom_metadata_map.get(METADATA)) is None:
        return from_model(model, problem, stack)
    check_header(about := parse_json(text), "policy", VERSION)
    try:
        origin = Origin(**about["origin"])
    except (KeyError, TypeError) as error:
        raise InputError(f"is damaged: {error!r}") from None
    agent = ModelAgent(problem, model)
    observed = origin.shown(problem)
    mark_as_run(agent, origin, observed)
    if observed.optional_blocks and origin.blocks != observed.observation_blocks:
        agent.width = sum(origin.blocks.values())
    agent.depends_on = "observation"
    agent.caveat = about.get("caveat")
    return agent
