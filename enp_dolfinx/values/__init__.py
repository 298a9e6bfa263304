"""Numbers, quantities with units, and expressions, as users write them."""
