"""Policies that post prices."""
