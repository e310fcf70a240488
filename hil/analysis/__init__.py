"""Scores and statistics, computed after the fact."""
