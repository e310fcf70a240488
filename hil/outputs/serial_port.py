"""A trigger box, or a bare control line, on a serial port."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from hil.outputs.boxes import DEVICES
from hil.outputs.device_names import device_name
from hil.outputs.ports import Port, PortSettings
from hil.outputs.stimulators.control import Control
from hil.outputs.trigger import TriggerOutput, TriggerSettings
from hil.timer import Timer

_LEAD_MS = 15
_OPTIONAL_KEYS = ("code", "baud", "boot_s", "byte_gap_ms", "inverted", "lead_ms")


class SerialSettings(TriggerSettings, PortSettings):
    device: str = Field("triggerbox", description=f"The wire protocol: {', '.join(f'`{name}`' for name in DEVICES)}.")
    code: int = Field(1, ge=1, le=255, description="The lines to raise, as a number.")
    pulse_ms: float = Field(
        2,
        gt=0,
        le=1000,
        description="How long they stay high. Default for `triggerbox_plus`: 10; for `biosemi` and `mmbt_s`: 8.",
    )
    baud: int | None = Field(None, ge=2400, le=12_000_000, description="The port's speed, if not the device's usual.")
    boot_s: float | None = Field(
        None,
        ge=0,
        le=30,
        description="How long the box ignores input after its port opens; stimuli are withheld until then. "
        "Default for `triggerbox`: 2.5, which covers an Arduino.",
    )
    byte_gap_ms: float | None = Field(
        None, ge=0, le=2, description="`cedrus`: a pause after each byte, if it needs one."
    )
    inverted: bool | None = Field(None, description="`rts`, `dtr`: the line rests asserted, and a pulse releases it.")
    lead_ms: float | None = Field(
        None, ge=2, le=100, description=f"`hilbox`: how far ahead it is told of a pulse. Default: {_LEAD_MS}."
    )

    @field_validator("device", mode="before")
    @classmethod
    def _known_device(cls, name: object) -> str:
        return device_name(name, DEVICES)

    @model_validator(mode="before")
    @classmethod
    def _usual_width(cls, table: Any) -> Any:
        try:
            return {"pulse_ms": DEVICES[device_name(table["device"], DEVICES)].pulse_ms} | table
        except (KeyError, TypeError, ValueError):  # the field says what is wrong
            return table

    @model_validator(mode="after")
    def _suits_device(self) -> Self:
        device = DEVICES[self.device]
        for key in _OPTIONAL_KEYS:
            if key not in device.keys and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f'{key} means nothing to the device "{self.device}". Take it out.')
        if self.stimulator and self.shares_port and not (self.device == "rts" and "magstim" in self.stimulator.device):
            raise ValueError(
                "the stimulator needs a port of its own. Only a Magstim with a QuickFire cable shares one, "
                'with  device = "rts"'
            )
        device.vet(self)
        return self

    @property
    def shares_port(self) -> bool:
        return self.stimulator is not None and self.stimulator.address == self.address

    @property
    def busy_ms(self) -> float:
        return DEVICES[self.device].busy_ms(self)

    @property
    def lead_s(self) -> float:
        return (self.lead_ms or _LEAD_MS) / 1000 if "lead_ms" in DEVICES[self.device].keys else 0.0

    @property
    def exclusive_use(self) -> str:
        return self.address

    def identity(self) -> dict[str, str | float]:
        return self.model_dump(include={"device", "baud", "byte_gap_ms"}, exclude_none=True)


class SerialOutput(TriggerOutput):
    settings_class = SerialSettings

    def __init__(self, name: str, settings: SerialSettings, timer: Timer | None = None) -> None:
        device = DEVICES[settings.device]
        control = Control(settings.stimulator) if settings.stimulator else None
        port = control.port if control and settings.shares_port else Port(settings, settings.baud or device.baud)
        super().__init__(name, settings, device(settings, port, timer or Timer()), control)
