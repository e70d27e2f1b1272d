"""Only an alias, which the pickles of release 1.0.0 name."""
