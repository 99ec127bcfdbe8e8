"""The protection game: classes come in stages, and each may buy what is not held back from it."""

from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.rules import ProtectionGame
from rmgym.tasks.protection.task import ProtectionLevels
from rmgym.tasks.protection.view import ProtectionView
