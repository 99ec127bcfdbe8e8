"""Where the agents' rankings come from."""
