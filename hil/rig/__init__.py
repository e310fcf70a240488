"""Reads and checks rig files."""
