"""The examples of the README and of docs/. tests/examples.py says how to write them."""

import re
import subprocess
import sys

import pytest

from tests.examples import PAGES, ROOT, check, examples, run

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@every_page
def test_examples_parse(page):
    for example in examples(page):
        check(example)


def links(page):
    """Each link within the project, as a path and an anchor."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in links(page):
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, path


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) <= {path for path, _ in links(PAGES[0])}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.stem
)
@pytest.mark.timeout(1200)
@pytest.mark.slow
def test_examples_run(page):
    command = [sys.executable, "-m", "tests.examples", page]
    assert subprocess.run(command, cwd=ROOT).returncode == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```sh\n$ ampm calibrate \\\n  --simulate\n```", "--simulate"),
        ("<!-- not run: hardware -->\n```\nampm calibrat\n```", "calibrat"),
        ("<!-- not run -->\n```\nampm runs\n```", "say why"),
        ("<!-- file: a.csv -->\n\nText.", "no block follows"),
        ("<!-- file: a -->\n```\n1\n```\n```python\nraise OSError(open('a').read())\n```", "^1"),
        ("<!-- setup: hidden = 1 -->\n```python\nhidden\n```", "'hidden' is not defined"),
        ("```\nampm budget missing.csv\n```", "exit status 2"),
    ],
)
def test_a_wrong_example_is_caught(tmp_path, monkeypatch, text, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    page = tmp_path / "page.md"
    page.write_text(text)

    def check_and_run():
        test_examples_parse(page)
        run(page)

    with pytest.raises(Exception, match=message):
        check_and_run()
