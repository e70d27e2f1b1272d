"""From counters back to keys and values. Everything here is a function of arrays."""
