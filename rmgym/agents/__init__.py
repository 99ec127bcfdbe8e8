"""Turning whatever a user calls an agent into an Agent, and playing it through wrappers."""

from rmgym.agents.adapters import ModelAgent, ObservationAgent, may_remember
from rmgym.agents.agent_set import (
    AgentSet,
    agent_label,
    bare_agents,
    build_agent,
    locate,
    only_agent,
)
from rmgym.agents.objects import from_object
from rmgym.agents.onnx_models import METADATA, VERSION, OnnxModel, from_onnx
from rmgym.agents.policies import policy
from rmgym.agents.saved import ONNX, Run, files_of, is_saved, saved_at
from rmgym.agents.specs import (
    checked_options,
    parse_value,
    split_agents,
    split_options,
    split_outside_brackets,
)
from rmgym.agents.wrapped import Replay, play_in_env
