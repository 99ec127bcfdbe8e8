"""Protection levels: capacity is sold in stages, and the seller holds some back for later ones."""

from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.rules import ProtectionGame
from rmgym.tasks.protection.task import ProtectionLevels
