"""What families share: demand over time, truth against forecast, and a declared state."""
