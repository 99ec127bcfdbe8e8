"""Reading a log: its rows as bookings, those cut into episodes, and what earlier ones foretell."""
