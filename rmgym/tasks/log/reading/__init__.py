"""Reading a booking log: from a table's rows to episodes, and to the history for forecasts.

`bookings` turns rows into bookings, `episodes` cuts those into episodes, `splits` divides the
episodes between training and testing, and `history` finds the earlier ones that a forecast may use.
The other modules work out which column holds which fact, such as the price or the date of arrival,
and tell the user what is missing or in doubt.

A booking log is a user's table with one row for each booking. Its rows are either stays (nights at
a hotel) or departures (seats on a flight or train). A "fact" is one item of information about a
booking, named by a key of the `columns` setting, such as "arrival" or "units".
"""
