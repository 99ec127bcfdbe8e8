"""Customers who choose among the products that are open, by a mixture of logit models."""

from rmgym.tasks.assortment.demand import ChoiceDemand
from rmgym.tasks.assortment.problem import AssortmentProblem
from rmgym.tasks.assortment.task import Assortment
from rmgym.tasks.assortment.view import AssortmentView
