"""The operator's window. Only its own process imports this, and with it Qt."""
