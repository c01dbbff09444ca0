from tests import interface, tables


def test_the_public_interface_is_the_pinned_one():
    pinned, current = interface.pinned(), interface.current()
    assert not sorted(pinned - current), "A released name may never go or change."
    assert not sorted(current - pinned), "If these are meant to stay: python -m tests.interface"


def test_the_manuals_tables_are_those_of_the_code():
    for page in tables.PAGES:
        text = page.read_text("utf-8")
        assert tables.refreshed(text) == text, "Run: python -m tests.tables"
