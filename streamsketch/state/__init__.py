"""What a sketch holds, and how it changes: by one thread at a time, and all or nothing."""
