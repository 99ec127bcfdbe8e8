"""A report for people and for other tools: as text, plots, a page and rows."""
