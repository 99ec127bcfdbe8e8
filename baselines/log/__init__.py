"""Versions of the baselines for a booking log, which has real requests and no demand model.

In place of a forecast, these policies use a few *closed* episodes: past episodes whose sales have
ended. With 10 days left, the demand to come is what those episodes received in their last 10 days.
That demand is not scaled up when the present episode is booking fast, since early bookings often
only take the place of later ones. With no closed episode, the policies sell whatever fits.
"""
