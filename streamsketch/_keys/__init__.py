"""What a key is: the rules for one, its fingerprint, and the value that it is given back as."""
