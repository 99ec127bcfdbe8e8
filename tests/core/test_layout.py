"""An observation's layout, and what each environment says of its own."""

import numpy as np
import pytest
from cases import DEMANDS, NETWORK, OVERBOOKING, TRIANGLE

from rmgym.core.layout import Block, Layout
from rmgym.scenarios import load_scenario


def test_blocks_lie_side_by_side_and_an_empty_one_is_left_out():
    blocks = Block("time"), Block("slack", "resources", low=-1), Block("state", width=0)
    layout = Layout(*blocks, Block("seen", "products"), resources=2, products=3)
    assert layout.columns == {"time": slice(0, 1), "slack": slice(1, 3), "seen": slice(3, 6)}
    assert layout.space().low.tolist() == [0, -1, -1, 0, 0, 0]


@pytest.mark.parametrize("env_id", [NETWORK, OVERBOOKING])
def test_renumbering_resources_moves_just_the_blocks_that_run_over_them(env_id):
    def first_observations(order):
        usage, capacities = np.array(TRIANGLE["usage"])[order], np.array([2, 5, 9])[order]
        network = TRIANGLE | {"usage": usage, "capacities": capacities}
        task = load_scenario({"env": env_id, **network, "demand": DEMANDS["periods"]}).task
        game = task.game(8)
        game.start_all()
        game.step(np.ones(8, np.int64))
        return task.problem.layout, game.observe()

    order = [2, 0, 1]
    (layout, plain), (_, moved) = first_observations([0, 1, 2]), first_observations(order)
    for name, columns in layout.columns.items():
        expected = plain[:, columns]
        if layout.blocks[name].axis == "resources":
            expected = expected[:, order]
        assert moved[:, columns] == pytest.approx(expected), name
