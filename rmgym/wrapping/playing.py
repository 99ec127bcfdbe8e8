"""Playing chosen episodes through a stack's wrappers, and keeping the actions that came out."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rmgym.core import Array, Bools, InputError, Task, agent_deciding, as_array, concatenated
from rmgym.wrapping import forms
from rmgym.wrapping.borrowing import borrowed_stack
from rmgym.wrapping.forms import fingerprint
from rmgym.wrapping.recording import Recorder, RestartedError
from rmgym.wrapping.stack import Stack

_MAX_IDLE_STEPS = 10_000


class Inputs(NamedTuple):
    """What the wrappers show of a batch of episodes."""

    observations: Any
    #: Returns the action masks, which are fetched only for an agent that takes them.
    masks: Callable[[], Bools | None]
    #: Where an episode has just begun, and where one is still under way.
    starts: Bools
    playing: Bools


#: Returns a batch of actions, or a list with one for each row.
Decide = Callable[[Inputs], Any]


@dataclass
class Changes:
    """What the wrappers were seen to do."""

    observations: bool = False
    actions: bool = False
    #: Whether one step outside was ever several inside, or none.
    steps: bool = False

    def __bool__(self) -> bool:
        return self.observations or self.actions or self.steps


@dataclass
class Played:
    #: For each episode, the actions that reached the bare environment, and what they earned.
    actions: list[Array] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    changes: Changes = field(default_factory=Changes)
    #: Whether the first episodes went the same way when they were played again at the end.
    is_repeatable: bool = True


def play_through(
    stack: Stack,
    task: Task,
    decide: Decide,
    seed: int,
    episodes: int,
    update: Callable[[float], None] = lambda share: None,
) -> Played:
    """Play episodes 0 to `episodes` - 1 of `seed`, and leave the stack as it was."""
    with borrowed_stack(stack, task) as no_refcount:
        player = _Player(no_refcount, seed)
        first_round = _Transcript(decide)
        player.play(0, min(episodes, stack.size), first_round.note)
        for first in range(stack.size, episodes, stack.size):
            update(first / episodes)
            player.play(first, min(episodes - first, stack.size), decide)
        played = player.played
        player.played = Played()
        try:
            player.play(0, min(episodes, stack.size), first_round.repeat)
        except _DivergedError:
            played.is_repeatable = False
        return played


class _Player:
    """Plays a round at a time: an episode in each environment, until the last of them has ended."""

    def __init__(self, stack: Stack, seed: int) -> None:
        self._stack = stack
        self._seed = seed
        self._recorders = [Recorder(core, seed) for core in stack.cores]
        self.played = Played()

    def play(self, first: int, count: int, decide: Decide) -> None:
        """Play `count` episodes from number `first`. Any further environments repeat the last."""
        episodes = first + np.arange(self._stack.size).clip(max=count - 1)
        observations = self._reset(episodes)
        idle_steps = 0
        playing = self._gather("playing")
        lengths = self._gather("lengths")
        starts = np.ones_like(playing)
        changes = self.played.changes
        changes.steps |= bool(lengths.any())
        while playing.any():
            changes.observations = changes.observations or not self._is_bare(observations, playing)
            with agent_deciding():
                actions = decide(Inputs(observations, self._masks, starts, playing))
            steps_before = [len(recorder.actions) for recorder in self._recorders]
            try:
                observations, ended = forms.step(self._stack, actions)
            except RestartedError:
                raise self._refusal("cut an episode short, and started another") from None
            taken = (self._gather("lengths") - lengths)[playing]
            changes.steps |= bool((taken != 1).any())
            if not changes.actions and taken.all():
                changes.actions = not self._arrived_unchanged(actions, playing, steps_before)
            idle_steps = 0 if taken.any() else idle_steps + 1
            if idle_steps > _MAX_IDLE_STEPS:
                raise self._refusal("does not step the environment")
            playing = self._gather("playing")
            lengths = self._gather("lengths")
            starts = ended
            if len(cut := np.flatnonzero(ended & playing)):
                episode = episodes[cut[0]]
                steps = lengths[cut[0]]
                raise self._refusal(f"cut episode {episode} short after {steps:,} steps")
        self._keep(count)

    def _reset(self, episodes: Array) -> Any:
        shares = np.split(episodes, len(self._recorders))
        for recorder, share in zip(self._recorders, shares, strict=True):
            recorder.wanted = share.tolist()
            recorder.was_reset = False
        observations = forms.reset(self._stack, self._seed, int(episodes[0]))
        for recorder in self._recorders:
            recorder.wanted = None
            if not recorder.was_reset:
                raise self._refusal("does not reset the environment that it was made with")
        return observations

    def _masks(self) -> Bools | None:
        masks = forms.action_masks(self._stack)
        bare = self._recorders[0].game.mask
        if masks is not None and bare is not None:
            is_same = np.array_equal(masks[: len(bare)], bare)
            self.played.changes.observations |= not is_same
        return masks

    def _gather(self, name: str) -> Array:
        return np.concatenate([getattr(recorder, name) for recorder in self._recorders])

    def _is_bare(self, observations: Any, rows: Bools) -> bool:
        bare = concatenated([recorder.game.observe() for recorder in self._recorders])
        return forms.are_equal(observations, bare, rows)

    def _arrived_unchanged(self, actions: Any, rows: Bools, steps_before: list[int]) -> bool:
        """Were these the first actions to reach the games after so many steps?"""
        inner = np.concatenate(
            [
                recorder.actions[min(step, len(recorder.actions) - 1)]
                for recorder, step in zip(self._recorders, steps_before, strict=True)
            ]
        )
        try:
            outer = (
                as_array(forms.as_batch(self._stack, actions)).astype(float).reshape(inner.shape)
            )
        except (TypeError, ValueError):
            return False
        if inner.dtype.kind == "f":
            outer = outer.clip(-1, 1)
        return bool((np.abs(outer - inner) < 1e-7)[rows].all())

    def _keep(self, count: int) -> None:
        actions = []
        for recorder in self._recorders:
            by_env = np.array(recorder.actions).swapaxes(0, 1)
            actions += [row[:n].copy() for row, n in zip(by_env, recorder.lengths, strict=True)]
        self.played.actions += actions[:count]
        self.played.values += self._gather("value")[:count].tolist()

    def _refusal(self, what: str) -> InputError:
        names = " or ".join(self._stack.altering)
        subject = f"the {names} wrapper" if names else "the agent"
        return InputError(f"{subject} {what}; regret is of whole episodes, so judge without that")


class _DivergedError(Exception):
    pass


class _Transcript:
    """The observations and actions of one round, to tell whether it can be played again alike."""

    def __init__(self, decide: Decide) -> None:
        self._decide = decide
        self._steps: list[tuple[int, Any]] = []
        self._repeated = 0

    def note(self, inputs: Inputs) -> Any:
        seen = fingerprint(inputs.observations, inputs.playing)
        actions = self._decide(inputs)
        self._steps.append((seen, copy.deepcopy(actions)))
        return actions

    def repeat(self, inputs: Inputs) -> Any:
        if self._repeated == len(self._steps):
            raise _DivergedError
        seen, actions = self._steps[self._repeated]
        if seen != fingerprint(inputs.observations, inputs.playing):
            raise _DivergedError
        self._repeated += 1
        return actions
