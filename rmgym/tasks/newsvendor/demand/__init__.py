"""Where a newsvendor's demand and advice come from."""
