"""Policies for bookings that may cancel or not show."""
