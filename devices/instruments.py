"""One ophyd device for each instrument.

The PV contract makes the components. The annotations only tell mypy and editors of them, and a
test holds the two together.
"""

from ampm_bluesky.contract import roles
from ampm_bluesky.devices.base import Instrument
from ampm_bluesky.devices.signals import (
    ChoiceSetting,
    NumberSetting,
    OptionalReadingSignal,
    ReadingSignal,
    RecordSignal,
)


class Carrier(Instrument):
    role = roles.CARRIER
    frequency: NumberSetting
    power: NumberSetting
    output: ChoiceSetting


class Synthesizer(Instrument):
    role = roles.SYNTHESIZER
    frequency: NumberSetting
    power: NumberSetting
    output: ChoiceSetting
    phase: NumberSetting
    modulation: ChoiceSetting
    deviation: NumberSetting
    rate: NumberSetting


class Receiver(Instrument):
    role = roles.RECEIVER
    frequency: NumberSetting
    power: NumberSetting
    output: ChoiceSetting


class Audio(Instrument):
    role = roles.AUDIO_SOURCE
    frequency: NumberSetting
    amplitude_i: NumberSetting
    amplitude_q: NumberSetting
    phase_q: NumberSetting
    offset_i: NumberSetting
    offset_q: NumberSetting
    output: ChoiceSetting


class Shifter(Instrument):
    role = roles.PHASE_SHIFTER
    phase: NumberSetting


class Lockin(Instrument):
    role = roles.LOCKIN
    sensitivity: NumberSetting
    time_constant: NumberSetting
    slope: ChoiceSetting
    settling: NumberSetting
    x: ReadingSignal
    y: ReadingSignal


class Voltmeter(Instrument):
    role = roles.VOLTMETER
    voltage: ReadingSignal


class PowerMeter(Instrument):
    role = roles.POWER_METER
    frequency: NumberSetting
    power: ReadingSignal


class Analyzer(Instrument):
    role = roles.SPECTRUM_ANALYZER
    frequency: NumberSetting
    bandwidth: NumberSetting
    reference_level: NumberSetting
    power: ReadingSignal


class Digitizer(Instrument):
    role = roles.DIGITIZER
    sample_rate: NumberSetting
    samples: NumberSetting
    full_scale: NumberSetting
    a: RecordSignal
    b: RecordSignal
    raw_rate: OptionalReadingSignal


class NoiseSource(Instrument):
    role = roles.NOISE_SOURCE
    density: NumberSetting
    output: ChoiceSetting


class Counter(Instrument):
    role = roles.COUNTER
    gate_time: NumberSetting
    frequency: ReadingSignal


class Bridge(Instrument):
    role = roles.BRIDGE
    attenuation: NumberSetting
    phase: NumberSetting
    gain: ChoiceSetting


class NoiseAnalyzer(Instrument):
    role = roles.NOISE_ANALYZER
    offset: NumberSetting
    spur: ReadingSignal


class Switch(Instrument):
    """Switches differ only in their routes, so each one's class is made from its role."""

    route: ChoiceSetting


def _device(name: str) -> type[Instrument]:
    role = roles.INSTRUMENTS[name]
    for declared in Instrument.__subclasses__():
        if declared is not Switch and declared.role is role:
            return declared
    return type(name.title().replace("_", ""), (Switch,), {"role": role})


DEVICES = {name: _device(name) for name in roles.INSTRUMENTS}
