"""Demand for the booking games: when requests arrive, and for which products.

`base` has the interfaces. `kinds` has the tables (dicts of settings) that users write to describe
demand. Each table builds a demand class from one of the other files.
"""
