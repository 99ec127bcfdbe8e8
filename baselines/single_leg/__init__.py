"""Policies that sell one resource (a *leg*, such as a flight's seats) at several fares.

There is a file for each paper. `leg.py` defines the terms and the classes that they all share.
"""
