"""Runs the examples of one documentation page: `python -m tests.examples docs/PAGE.md`.

A page runs from top to bottom in an empty folder. Its python blocks share one namespace. In
shell blocks and unmarked ones, the lines that begin with `ampm` run. An HTML comment just before
a block changes that:

    <!-- file: NAME -->        save the block under that name
    <!-- not run: REASON -->   only parse its commands, or compile it
    <!-- exit: 2 -->           its commands must end with this status
    <!-- in the shell -->      python as typed in `ampm shell --sim`

`<!-- setup: CODE -->` may stand anywhere, and runs `ampm` lines or python that readers do not see.
In a command, the word ID stands for the store's newest id, and NEWER for its latest calibration.
"""

import contextlib
import dataclasses
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from markdown_it import MarkdownIt

from ampm_bluesky.loopback import free_port, loopback_environment

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
_SHELLS = ("", "sh", "bash", "shell", "console")
_DIRECTIVE = re.compile(r"<!--\s*(setup|file|not run|exit|in the shell)\b:?(.*?)-->", re.DOTALL)


@dataclasses.dataclass(frozen=True)
class Example:
    kind: str  # "file", "python" or "command"
    text: str
    where: str
    notes: dict[str, str]


def _commands(text):
    lines = (line.strip().removeprefix("$ ") for line in text.replace("\\\n", " ").splitlines())
    return [line for line in lines if re.match(r"(\w+=\S+ +)*ampm( |$)", line)]


def examples(page):
    notes = {}
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        where = f"{page.name}:{token.map[0] + 1}" if token.map else page.name
        if token.type == "html_block":
            for name, text in _DIRECTIVE.findall(token.content):
                if name != "setup":
                    notes[name] = text.strip()
                elif commands := _commands(text):
                    yield from (Example("command", line, where, {}) for line in commands)
                else:
                    yield Example("python", textwrap.dedent(text).strip(), where, {"setup": ""})
        elif token.type in ("fence", "code_block"):
            assert notes.get("not run") != "", f"{where}: say why it is not run"
            language = token.info.strip()
            if "file" in notes:
                yield Example("file", token.content, where, notes)
            elif language in ("python", "py"):
                yield Example("python", token.content, where, notes)
            elif language in _SHELLS:
                lines = _commands(token.content)
                yield from (Example("command", line, where, notes) for line in lines)
            notes = {}
        else:
            assert not notes, f"{where}: no block follows the comment {notes}"


def check(example):
    """Without running it: python must compile, and a command must have those options."""
    if example.kind == "python":
        compile(example.text, example.where, "exec")
    elif example.kind == "command" and "exit" not in example.notes:
        import typer

        from ampm_bluesky.cli.app import app

        words = shlex.split(re.split(r"\s(?:\||&|2?>)", example.text)[0], comments=True)
        name, *arguments = words[words.index("ampm") + 1 :] or ["--help"]
        if name != "--help":
            command = typer.main.get_command(app).commands[name]
            if "--help" not in arguments:
                command.make_context(name, arguments)


def _stored_id(placeholder):
    from ampm_bluesky import Store
    from ampm_bluesky.records.selection import calibrations

    store = Store("ampm-data")
    run = next(store.runs() if placeholder[0] == "ID" else calibrations(store), None)
    return run.start["ampm"]["id"] if run else placeholder[0]


def _run_command(example):
    line = re.sub(r"(?<= )(ID|NEWER)(?= |$)", _stored_id, example.text)
    ampm = f'ampm() {{ {shlex.quote(sys.executable)} -m ampm_bluesky "$@"; }}'
    script = ["bash", "-o", "pipefail", "-c", f"{ampm}; {line}"]
    status = subprocess.run(script, stdin=subprocess.DEVNULL).returncode
    assert status == int(example.notes.get("exit", 0)), f"{example.where}: exit status {status}"


def run(page):
    """In the current folder. Setup code may keep a server for the page with `stack`."""
    with contextlib.ExitStack() as stack, contextlib.ExitStack() as shell:
        names, shell_names = {"__name__": "__main__"}, {}
        for example in examples(page):
            if "not run" in example.notes:
                continue
            print(f"--- {example.where}: {example.text.partition(chr(10))[0]}", flush=True)
            if example.kind == "file":
                Path(example.notes["file"]).write_text(example.text, encoding="utf-8")
                continue
            if "in the shell" not in example.notes:
                shell.close()  # it holds the store
                shell_names = {}
            if example.kind == "command":
                _run_command(example)
                continue
            scope = {"stack": stack} if "setup" in example.notes else names
            if "in the shell" in example.notes:
                scope = shell_names = shell_names or shell.enter_context(_shell()).names
            exec(compile(example.text, example.where, "exec"), scope)


def _shell():
    from ampm_bluesky.cli.bench import BenchOptions
    from ampm_bluesky.cli.interactive import shell_workspace

    return shell_workspace(BenchOptions(sim=True))


if __name__ == "__main__":
    chosen = Path(sys.argv[1]).resolve()
    sys.path.insert(0, str(ROOT))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ.update(loopback_environment(free_port()), PYTHONPATH=str(ROOT))
        os.environ.update(OPHYD_CONTROL_LAYER="caproto", MPLBACKEND="Agg", IPYTHONDIR=folder)
        run(chosen)
