"""One small learned policy for any network, and the algorithm that trains it."""
