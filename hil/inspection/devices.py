"""Lists LSL streams, serial ports and USB devices. No port is opened: opening one can fire a stimulator."""

from typing import Any

import pylsl
import usb.core
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError
from serial.tools import list_ports

from hil.sources.lsl_streams import channel_metadata, description


def list_devices() -> dict[str, Any]:
    ports = [
        {"port": port.device, "description": port.description, "serial_number": port.serial_number}
        for port in list_ports.comports()
    ]
    try:
        found = [{"id": f"{each.idVendor:04x}:{each.idProduct:04x}"} for each in usb.core.find(find_all=True)]
        note = None
    except (usb.core.NoBackendError, usb.core.USBError):
        found, note = [], "cannot be listed without libusb (Debian: libusb-1.0-0)"
    streams = [_stream(info) for info in {info.uid(): info for info in pylsl.resolve_streams(1.5)}.values()]
    return {"lsl_streams": streams, "serial_ports": ports, "usb_devices": found, "usb_note": note}


def device_lines(devices: dict[str, Any]) -> list[str]:
    sections = {
        "LSL streams": [
            f'"{each["name"]}" ({each["type"]}) on {each["host"]}, source_id "{each["source_id"]}": '
            f"{each['channel_count']} channels at {each['rate_hz']:g} Hz  {' '.join(each['channels'])}"
            for each in devices["lsl_streams"]
        ],
        "Serial ports": [
            f"{each['port']}: {each['description']}, serial number {each['serial_number'] or 'unknown'}"
            for each in devices["serial_ports"]
        ],
        "USB devices": [each["id"] for each in devices["usb_devices"]] or [devices["usb_note"] or "none"],
    }
    return [text for title, rows in sections.items() for text in (title, *(f"  {row}" for row in rows or ["none"]))]


def _stream(info: Any) -> dict[str, Any]:
    try:
        inlet = pylsl.StreamInlet(info, recover=False)
        labels = [channel.label for channel in channel_metadata(description(inlet.info(1.0)))]
    except (LostError, LslTimeoutError):
        labels = []
    return {
        "name": info.name(),
        "type": info.type(),
        "host": info.hostname(),
        "source_id": info.source_id(),
        "rate_hz": info.nominal_srate(),
        "channel_count": info.channel_count(),
        "channels": labels,
    }
