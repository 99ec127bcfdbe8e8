"""A log's demand: its rows as bookings, those cut into episodes, and what earlier ones foretell."""
