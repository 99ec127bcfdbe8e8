"""Policies for one resource, with a file for each paper. `leg` is shared by all."""
