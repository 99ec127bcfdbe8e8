"""Whatever a user calls an agent, made into an Agent; and `policy`."""
