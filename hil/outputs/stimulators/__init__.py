"""Control of a TMS stimulator through its serial port. Pulses come only by the trigger line.

No driver here knows a command that fires: depending on the stimulator's mode, one could start a whole train.
"""
