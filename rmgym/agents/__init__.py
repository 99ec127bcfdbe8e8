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
from rmgym.agents.policies import policy
from rmgym.agents.saved import (
    METADATA,
    ONNX,
    VERSION,
    OnnxModel,
    Run,
    files_of,
    from_onnx,
    is_saved,
    saved_at,
)
from rmgym.agents.specs import (
    checked_options,
    parse_value,
    split_agents,
    split_options,
    split_outside_brackets,
)
from rmgym.agents.wrapped import (
    Replay,
    borrowed,
    normaliser_count,
    play_in_env,
    refuse_fresh_normalisers,
)
