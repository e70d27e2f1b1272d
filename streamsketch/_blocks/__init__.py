"""`BlockHeavyHitterSketch`: its projections, and the decoder that finds blocks by them."""
