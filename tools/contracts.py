"""A kind of contract for import-linter: a package does not name the settings of training."""

import re
from pathlib import Path
from typing import Any

from importlinter import Contract, ContractCheck, fields, output

from rmgym.runs.recipe import Recipe

# These mean something in a game too.
_ORDINARY = {"steps", "envs", "gamma", "spread", "layers", "network", "lean", "reward"}


class NamesNoTrainingSetting(Contract):
    folder = fields.StringField()

    def check(self, graph: Any, verbose: bool, **kwargs: Any) -> ContractCheck:
        own = "|".join(Recipe.model_fields.keys() - _ORDINARY)
        # An ordinary word counts where it is the key of a dict with a number or a truth value.
        pattern = re.compile(rf"""\b({own})\b|"({"|".join(_ORDINARY)})": (\d|True)""")
        found = [
            f"{path} names {match[0]}"
            for path in sorted(Path(str(self.folder)).rglob("*.py"))
            for match in pattern.finditer(path.read_text("utf-8"))
        ]
        return ContractCheck(kept=not found, metadata={"found": found})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for line in check.metadata["found"]:
            output.print_error(line)
