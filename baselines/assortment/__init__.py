"""Policies that choose which products to open."""
