"""Checking what users give: parameters, limits, and the errors that name a cause."""
