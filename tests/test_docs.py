"""The examples of the README and of docs/. tests/examples.py says how to write them."""

import subprocess
import sys

import pytest

from tests.examples import PAGES, ROOT, check, examples, run

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@every_page
def test_examples_parse(page):
    for example in examples(page):
        check(example)


@every_page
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
