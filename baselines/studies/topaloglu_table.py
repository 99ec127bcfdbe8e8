"""The results of Topaloglu (2009) on his 48 instances, from his results sheet and preprint.

Each instance is an airline network with one hub. The name rm_200_4_1.0_8.0 means 200 periods, 4
spokes, expected demand of 1.0 times capacity, and high fares 8.0 times the low ones. DLP, RLP and
Lagrangian are his three policies: the deterministic and the randomised linear program, and the
Lagrangian relaxation.
"""

from typing import NamedTuple

from baselines.studies.common import read_table


class Published(NamedTuple):
    """One instance's two upper bounds and three revenues.

    Each revenue is the mean of 100 runs, with five solves in each.
    """

    dlp_bound: int
    lagrangian_bound: int
    dlp: int
    rlp: int
    lagrangian: int


PUBLISHED = {name: Published(*map(int, row)) for name, *row in read_table("topaloglu_table.csv")}
