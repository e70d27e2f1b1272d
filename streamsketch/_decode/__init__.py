"""What the families' decoders share: least squares, scans, bounds and round-off."""
