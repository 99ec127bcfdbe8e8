"""A saved run: its format and its network. Nothing here loads torch until it is used."""
