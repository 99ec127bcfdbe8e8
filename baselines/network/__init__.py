"""Policies for a network: several resources, and products that may each use more than one.

An example is a set of flights (*legs*), and itineraries that connect them. The policies also apply
to a single resource.
"""
