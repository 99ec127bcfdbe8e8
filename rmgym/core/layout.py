"""An observation's layout: named blocks of columns, and what each runs over.

For example, with 3 resources, Block("time_left") and Block("remaining", "resources") lay out a
vector of 4 numbers: column 0, and then columns 1 to 3.
"""

from typing import Literal, NamedTuple

import numpy as np
from gymnasium import spaces

Axis = Literal["resources", "products"]


class Block(NamedTuple):
    """Some columns of an observation, such as the seats left on each resource."""

    name: str
    #: The block has one column for each resource or product. With None it has `width` columns.
    axis: Axis | None = None
    width: int = 1
    #: Entries lie between this and 1.
    low: float = 0.0


class Layout:
    """Blocks side by side, in the order given. One that has no columns is left out."""

    def __init__(self, *blocks: Block, resources: int = 0, products: int = 0) -> None:
        sizes = {"resources": resources, "products": products}
        #: Each block, with its true width, and its columns; both by name.
        self.blocks: dict[str, Block] = {}
        self.columns: dict[str, slice] = {}
        self.width = 0
        for block in blocks:
            if width := sizes[block.axis] if block.axis else block.width:
                self.blocks[block.name] = block._replace(width=width)
                self.columns[block.name] = slice(self.width, self.width + width)
                self.width += width

    @property
    def widths(self) -> dict[str, int]:
        return {name: block.width for name, block in self.blocks.items()}

    def space(self) -> spaces.Box:
        lows = np.array([block.low for block in self.blocks.values()], np.float32)
        low = lows.repeat(list(self.widths.values()))
        return spaces.Box(low, np.ones_like(low), dtype=np.float32)
