"""Policies for Assortment, where the seller chooses which products to open (offer for sale).

In each period a customer may arrive, and buys one of the open products or nothing. Closing a cheap
product saves capacity, and may also send its customers to a more expensive product.
"""
