"""A user's environment with all its wrappers, and playing chosen episodes through them."""

from rmgym.wrapping.judging import StackPlay
from rmgym.wrapping.known import is_from_sb3
from rmgym.wrapping.observation_agent import ObservationAgent
from rmgym.wrapping.playing import Inputs
from rmgym.wrapping.stack import Stack, is_environment, stack_of
from rmgym.wrapping.training_inputs import Offered
