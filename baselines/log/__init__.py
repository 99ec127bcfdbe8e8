"""The baselines that need demand, in the form that they take on a booking log.

Their demand is the requests of a few closed episodes, from the same number of days out. It is not
scaled by this episode's pace, since early bookings often only take the place of later ones. With no
such episode they sell whatever fits.
"""
