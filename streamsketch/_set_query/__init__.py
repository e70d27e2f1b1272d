"""The set query: a table of counters, its state and codec, and the decoder that peels it.

`CountSketch` and `SetQuerySketch` are this alone. Heavy hitters and blocks put a locator before it.
"""
