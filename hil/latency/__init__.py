"""Measures delays: an output's loop delay on the bench, and the whole loop from brain to feedback."""
