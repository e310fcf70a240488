"""Drivers that deliver stimuli."""

KINDS = {
    "serial": "hil.outputs.serial_port:SerialOutput",
    "usb": "hil.outputs.usb_device:UsbOutput",
    "lsl": "hil.outputs.lsl:LslOutput",
    "tactile": "hil.outputs.tactile:TactileOutput",
    "audio": "hil.outputs.audio:AudioOutput",
    "visual": "hil.outputs.visual:VisualOutput",
}
