"""`Dataset`, the result of `rmgym.collect`, which can be saved as .npz or stored in Minari."""

import io
import json
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    FilePath,
    Floats,
    InputError,
    Ints,
    StrDict,
    concatenated,
    each_part,
    require_packages,
    rows_of,
)
from rmgym.scenarios import Scenario, make
from rmgym.system import header, package_versions, require_suffix, shareable, write_whole

_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Dataset:
    """An agent's recorded play: arrays with a row for each step, and some for each episode."""

    #: What the agent saw before each action. For the "graph" observation, a dict of arrays.
    observations: Any
    actions: Array
    rewards: Floats
    #: True at each episode's last step. None is cut short.
    terminations: Bools
    #: Which discrete actions were allowed; None if actions are of another kind.
    action_masks: Bools | None = None
    #: Whether the action was a random one, in place of the agent's.
    is_random: Bools
    #: Each episode's steps.
    lengths: Ints
    #: What each episode showed after its last step.
    final_observations: Any
    final_action_masks: Bools | None = None
    #: Each episode's hindsight value, and its regret.
    hindsight: Floats
    regret: Floats
    #: The agent's label, and the arguments of `collect`.
    agent: str
    seed: int
    random_rate: float
    _scenario: Scenario

    def __repr__(self) -> str:
        counts = f"{len(self.rewards):,} steps in {len(self.lengths):,} episodes"
        return f"<Dataset of {self.agent} on {self._scenario.name}: {counts}>"

    @property
    def next_observations(self) -> Any:
        """What the agent saw after each action."""

        def moved_on(steps: Array, finals: Array) -> Array:
            # Each step takes the next row, except an episode's last, which takes the final one.
            following = np.roll(steps, -1, axis=0)
            following[self.terminations] = finals
            return following

        return each_part(moved_on, self.observations, self.final_observations)

    def save(self, path: FilePath) -> None:
        """Write the arrays under their names, for `numpy.load`, with the rest as JSON in `about`.

        Args:
            path: A file whose name ends in .npz.
        """
        path = require_suffix(path, ".npz")
        scenario = shareable(self._scenario.to_dict()) | {"reward": self._scenario.task.reward}
        about = header("dataset", _VERSION) | {"scenario": scenario, "versions": package_versions()}
        about |= {"files": self._scenario.files, "wrappers": self._scenario.altering}
        arrays: StrDict = {}
        for name, value in vars(self).items():
            if isinstance(value, dict):
                arrays |= {f"{name}.{key}": part for key, part in value.items()}
            elif isinstance(value, np.ndarray):
                arrays[name] = value
            elif not isinstance(value, Scenario | None):
                about[name] = value
        np.savez_compressed(file := io.BytesIO(), about=json.dumps(about), **arrays)
        write_whole(path, file.getvalue())

    def to_minari(self, dataset_id: str, **metadata: Any) -> Any:
        """Store it as a Minari data set, and return that.

        Each episode's metadata has its `regret` and `hindsight`, and its infos the `action_mask`.

        Args:
            dataset_id: A new id, such as "hub-4/dlp-v0".
            **metadata: More arguments of Minari's `create_dataset_from_buffers`, such as `author`.
        """
        require_packages("to_minari", "minari", "minari", "h5py")
        import minari

        buffers = []
        ends = np.cumsum(self.lengths).tolist()
        for number, steps in enumerate(map(slice, [0, *ends], ends)):

            def with_last(each: Any, finals: Any, own: slice = steps, last: int = number) -> Any:
                return concatenated([rows_of(each, own), rows_of(finals, [last])])

            masks = self.action_masks, self.final_action_masks
            buffers.append(
                minari.data_collector.EpisodeBuffer(
                    seed=self.seed,
                    options={"episode": number},
                    observations=with_last(self.observations, self.final_observations),
                    actions=self.actions[steps],
                    rewards=self.rewards[steps],
                    terminations=self.terminations[steps],
                    truncations=np.zeros_like(self.terminations[steps]),
                    infos={} if masks[0] is None else {"action_mask": with_last(*masks)},
                )
            )
        # Under one of rmgym's own ids, another process can make the environment too.
        env = make({"env": self._scenario.task.env_id} | self._scenario.arguments)
        assert env.spec is not None
        env.unwrapped.spec = replace(env.spec, kwargs=shareable(env.spec.kwargs))
        at_random = f", with {self.random_rate:g} of actions random" if self.random_rate else ""
        described = {"algorithm_name": self.agent + at_random, "requirements": ["rmgym"]}
        bare: Any = env.unwrapped
        if wrapped := self._scenario.wrapped:  # the bare environment did not give this data
            bare = None
            described["observation_space"] = wrapped.observation_space
            described["action_space"] = wrapped.action_space
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="minari")  # it asks for an author, and more
            try:
                made = minari.create_dataset_from_buffers(
                    dataset_id, buffers, bare, **(described | metadata)
                )
            except ValueError as error:
                raise InputError(str(error)) from None
        figures = zip(self.regret.tolist(), self.hindsight.tolist(), strict=True)
        made.storage.update_episode_metadata([{"regret": x, "hindsight": y} for x, y in figures])
        return made
