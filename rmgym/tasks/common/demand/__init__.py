"""Demand for the booking games: when requests arrive, and for which products.

`base` has the interfaces. `kinds` has the tables that users write, each of which builds a class
from one of the other files.
"""
