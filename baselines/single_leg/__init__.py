"""Policies for one resource, with a file for each paper. `leg` and `nesting` are shared by all."""
