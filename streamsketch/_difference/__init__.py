"""A table of sums that spell their own keys, decoded by peeling, whole or from its first cells."""
