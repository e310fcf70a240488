"""Drivers that read amplifiers."""

KINDS = {
    "lsl": "hil.sources.lsl:LslSource",
    "brainamp": "hil.sources.brainamp:BrainAmpSource",
    "nvx": "hil.sources.nvx:NvxSource",
    "rda": "hil.sources.rda:RdaSource",
    "neurone": "hil.sources.neurone:NeurOneSource",
    "fieldtrip": "hil.sources.fieldtrip:FieldTripSource",
    "file": "hil.sources.file:FileSource",
    "simulated": "hil.sources.simulated:SimulatedSource",
}
