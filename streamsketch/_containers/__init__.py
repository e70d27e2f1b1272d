"""Panes and groups: many states that change as one, over the protocol in `_state`."""
