"""What assortments and pricing share: demand that answers the offer, and is seen only in sales."""
