"""Reading a booking log: a table with one row for each booking.

Its rows are either stays (nights at a hotel) or departures (seats on a flight or train). A *fact*
is one thing that is known of each booking, such as "arrival" or "units". `columns` finds and parses
the facts, `suggestions` offers columns for those that are missing, `unread` asks about the other
columns, and `reading` puts it all together.
"""
