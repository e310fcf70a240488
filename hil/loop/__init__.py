"""The controller, and what drives it."""
