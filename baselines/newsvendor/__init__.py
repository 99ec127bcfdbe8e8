"""Policies for NewsvendorExperts: the newsvendor problem with expert advice."""
