import pytest


def slow(*values, id=None):
    """A further case of a parametrised test, which runs only with CI set."""
    return pytest.param(*values, marks=pytest.mark.slow, id=id)
