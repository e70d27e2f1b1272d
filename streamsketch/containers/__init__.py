"""What windows and groups hold: many states that change as one."""
