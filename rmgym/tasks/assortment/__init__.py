"""Assortment: customers choose among the open products, by a multinomial logit model.

An assortment is the set of products that the seller opens (offers) in a period. Under the logit
model, a customer picks each open product, or leaves, with a probability proportional to its weight.
"""

from rmgym.tasks.assortment.demand import ChoiceDemand
from rmgym.tasks.assortment.problem import AssortmentProblem, AssortmentView
from rmgym.tasks.assortment.task import Assortment
