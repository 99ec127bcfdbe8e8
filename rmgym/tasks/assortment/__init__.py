"""Assortment: customers choose among the open products, by a multinomial logit model."""

from rmgym.tasks.assortment.demand import ChoiceDemand
from rmgym.tasks.assortment.problem import AssortmentProblem, AssortmentView
from rmgym.tasks.assortment.task import Assortment
