"""What every sketch and container holds, and how it changes: in turn, and all or nothing."""
