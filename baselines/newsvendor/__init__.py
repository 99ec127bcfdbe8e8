"""Policies for NewsvendorExperts: the newsvendor problem with expert advice.

In each period a seller chooses how much to stock before seeing demand, and pays for each unit short
and each unit left over. Several experts each advise an amount to stock.
"""
