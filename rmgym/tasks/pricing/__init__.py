"""One product with limited stock, priced in each period from a menu or a range."""

from rmgym.tasks.pricing.demand import Curve, PriceDemand
from rmgym.tasks.pricing.exact import expected_sales
from rmgym.tasks.pricing.problem import PricingProblem
from rmgym.tasks.pricing.task import Pricing
from rmgym.tasks.pricing.view import PricingView
