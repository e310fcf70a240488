"""Emulated subjects and devices that speak real wire protocols.

Nothing here imports hil, so a protocol misread on one side cannot cancel out on the other.
"""
