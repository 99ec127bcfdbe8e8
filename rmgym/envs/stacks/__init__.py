"""A user's environment with all its wrappers, and playing chosen episodes through them."""

from rmgym.envs.stacks.known import normaliser_count
from rmgym.envs.stacks.playing import Decide, Inputs, Played, play_through
from rmgym.envs.stacks.stack import Stack, is_environment, stack_of
from rmgym.envs.stacks.trials import changes_in_random_play, passes_actions_on

__all__ = [
    "Decide",
    "Inputs",
    "Played",
    "Stack",
    "changes_in_random_play",
    "is_environment",
    "normaliser_count",
    "passes_actions_on",
    "play_through",
    "stack_of",
]
