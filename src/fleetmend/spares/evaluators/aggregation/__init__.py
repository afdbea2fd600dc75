"""The product-form approximation. Start at `fixed_point`."""
