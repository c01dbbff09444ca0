"""What mypy is told of the devices and their events is what the PV contract makes."""

import typing

import numpy as np
import pytest

from ampm_bluesky.contract.fields import Choice
from ampm_bluesky.contract.points import Point
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.devices.instruments import Switch
from ampm_bluesky.devices.rack import Rack
from tests.direct import Lab


@pytest.fixture(scope="module")
def bench():
    return Lab().bench


def test_the_bench_declares_every_instrument_with_its_class(bench):
    assert list(Rack.__annotations__) == list(INSTRUMENTS)
    for name, kind in Rack.__annotations__.items():
        assert isinstance(getattr(bench, name), kind), name
        assert getattr(bench, name).role is INSTRUMENTS[name]


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_a_device_declares_the_signals_of_its_role(bench, name):
    role, device = INSTRUMENTS[name], bench.instruments[name]
    declared = (Switch if isinstance(device, Switch) else type(device)).__annotations__
    fields = (*role.settings, *role.readings, *role.optional_readings)
    assert declared == {field.name: type(getattr(device, field.name)) for field in fields}


def test_a_point_has_a_key_for_every_setting_and_reading():
    expected = {}
    for name, role in INSTRUMENTS.items():
        for setting in role.settings:
            expected[f"{name}_{setting.name}"] = str if isinstance(setting, Choice) else float
        for reading in (*role.readings, *role.optional_readings):
            expected[f"{name}_{reading.name}"] = float if reading.length == 1 else np.ndarray
            expected[f"{name}_status"] = str
    prefixes = tuple(f"{name}_" for name in INSTRUMENTS)
    keys = typing.get_type_hints(Point)
    assert {key: kind for key, kind in keys.items() if key.startswith(prefixes)} == expected
