"""Policies for one resource, a file a paper."""
