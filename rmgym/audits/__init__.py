"""Worst cases, misreports and lotteries."""
