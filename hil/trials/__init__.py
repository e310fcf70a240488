"""Trial-by-trial feedback."""
