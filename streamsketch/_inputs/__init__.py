"""From users' keys and deltas to checked columns."""
