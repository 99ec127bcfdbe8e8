"""Policies for a network of resources. They also play a single leg."""
