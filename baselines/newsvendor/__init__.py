"""Policies for the newsvendor with expert advice."""
