"""The wire protocols of a serial output, by their `device` name."""

from hil.outputs.boxes.bbtk import BlackBoxToolKit
from hil.outputs.boxes.biosemi import BioSemi
from hil.outputs.boxes.cedrus import Cedrus
from hil.outputs.boxes.control_line import ControlLine
from hil.outputs.boxes.dlp_io8 import DlpIo8
from hil.outputs.boxes.mmbt_s import MmbtS
from hil.outputs.boxes.triggerbox import TriggerBox
from hil.outputs.boxes.triggerbox_plus import TriggerBoxPlus
from hil.outputs.hilbox.driver import Hilbox
from hil.outputs.serial_device import SerialDevice

DEVICES: dict[str, type[SerialDevice]] = {
    "triggerbox": TriggerBox,
    "triggerbox_plus": TriggerBoxPlus,
    "biosemi": BioSemi,
    "mmbt_s": MmbtS,
    "bbtk": BlackBoxToolKit,
    "cedrus": Cedrus,
    "dlp_io8": DlpIo8,
    "rts": ControlLine,
    "dtr": ControlLine,
    "hilbox": Hilbox,
}
