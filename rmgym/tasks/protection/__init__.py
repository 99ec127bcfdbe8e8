"""Protection levels: capacity is sold in stages, and the seller holds some back for later ones.

A stage is one group of customers who all pay the same fare. The protection level is the amount of
capacity that the seller refuses to sell in the current stage.
"""

from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.rules import ProtectionGame
from rmgym.tasks.protection.task import ProtectionLevels
