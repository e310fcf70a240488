"""Finds LSL streams and reads what they say about their channels."""

import time
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import pylsl

from hil.errors import InputError, listing, suggest

_SECOND_ANSWER_S = 0.3  # how long a namesake gets to show itself


@dataclass(frozen=True)
class ChannelMetadata:
    label: str
    kind: str
    unit: str
    fields: dict[str, str]


def find_stream(name: str, wait_s: float, source_id: str | None = None) -> Any:
    """The one stream of this name. With none or several, the error lists what is in view."""
    resolver = pylsl.ContinuousResolver()
    deadline, answered = time.monotonic() + (wait_s if name else min(wait_s, 1.5)), False
    while True:
        time.sleep(0.02)
        seen = list({info.uid(): info for info in resolver.results()}.values())
        found = [info for info in seen if name and info.name() == name and source_id in (None, info.source_id())]
        if found and not answered:
            deadline, answered = time.monotonic() + _SECOND_ANSWER_S, True
        if time.monotonic() > deadline:
            break
    if len(found) == 1:
        return found[0]
    if found:
        twins = listing(f"{info.name()} on {info.hostname()}, source_id {info.source_id()}" for info in found)
        raise InputError(f'{len(found)} streams are named "{name}": {twins}. Close one, or choose by source_id.')
    remedy = (
        suggest(name, sorted({info.name() for info in seen}))
        if seen
        else "No stream is in view. Start the amplifier's LSL program, and check the network and firewall."
    )
    with_id = f' with source_id "{source_id}"' if source_id else ""
    raise InputError(f'there is no LSL stream named "{name}"{with_id}.\n{remedy}')


def description(info: Any) -> ElementTree.Element:
    """The stream's `desc` element. Some recorders write text that is not UTF-8."""
    try:
        text = info.as_xml()
    except UnicodeDecodeError as error:
        text = error.object.decode("cp1252", errors="replace")
    try:
        found = ElementTree.fromstring(text).find("desc")
    except ElementTree.ParseError:
        found = None
    return ElementTree.Element("desc") if found is None else found


def channel_metadata(desc: ElementTree.Element) -> list[ChannelMetadata]:
    channels = []
    for element in desc.findall("channels/channel") or desc.findall("channel"):
        fields = {child.tag.casefold(): (child.text or "").strip() for child in element}
        label = fields.get("label") or fields.get("name", "")
        channels.append(ChannelMetadata(label, fields.get("type", ""), fields.get("unit", ""), fields))
    return channels
