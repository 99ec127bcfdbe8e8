"""A Report, and then its tables, page and plots."""
