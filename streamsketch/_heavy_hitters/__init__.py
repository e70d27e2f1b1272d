"""`HeavyHitterSketch`: its two locators, and the decoders that read keys out of them."""
