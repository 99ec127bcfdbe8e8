"""Policies that post a price in each period, to sell a fixed stock before a deadline."""
