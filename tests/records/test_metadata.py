import re
from datetime import date

import numpy as np
import pytest

from ampm_bluesky.errors import InputError
from ampm_bluesky.metadata import check_metadata

LOOP = []
LOOP.append(LOOP)


@pytest.mark.parametrize(
    "value",
    [
        *(np.nan, -np.inf, 1e20, 2**53, 1j, b"x", {1, 2}, date(2020, 1, 1), {1: 2}, LOOP),
        *("\0", "\udc80", np.array([1, np.nan]), np.array([1j]), np.datetime64("2020-01-01")),
        pytest.param("x" * 1_000_001, id="long"),
    ],
    ids=ascii,
)
def test_what_would_change_is_refused_by_key(value):
    with pytest.raises(InputError, match=re.escape("'sample.notes[1]")):
        check_metadata({"sample": {"notes": ["fine", value]}})
