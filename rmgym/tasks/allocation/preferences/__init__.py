"""Where the agents' rankings come from: distributions, given lists, and users' files."""
