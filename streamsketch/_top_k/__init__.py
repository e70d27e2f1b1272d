"""`TopKSketch`: a summary of named keys over a prefix table, with its codec and its decoder."""
