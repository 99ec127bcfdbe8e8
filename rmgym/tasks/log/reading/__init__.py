"""Reading a booking log: from a table's rows to episodes, and to the history for forecasts.

`bookings` turns rows into bookings, `episodes` cuts those into episodes, `splits` divides the
episodes between training and testing, and `history` finds the earlier ones that a forecast may use.
The other modules work out which column holds which fact, such as the price or the date of arrival,
and tell the user what is missing or in doubt.
"""
