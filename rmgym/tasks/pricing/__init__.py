"""Dynamic pricing: one product with limited stock, whose price is posted in each period."""

from rmgym.tasks.pricing.demand import Curve
from rmgym.tasks.pricing.problem import PricingProblem, PricingView
from rmgym.tasks.pricing.task import Pricing, expected_sales
