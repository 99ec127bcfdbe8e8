"""Policies for bookings that may cancel or not show up, so that selling past capacity can pay."""
