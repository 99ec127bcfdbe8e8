"""Whatever a user calls an agent, made into an Agent; and `policy`."""

from rmgym.agents.agent_set import AgentSet
from rmgym.agents.loop import policy
from rmgym.agents.saved import Run
