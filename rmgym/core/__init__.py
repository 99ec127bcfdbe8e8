"""What every family of environments shares: protocols, random streams, errors and limits."""
