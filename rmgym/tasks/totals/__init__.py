"""A random total for each class, as both the booking and the protection game use them."""
