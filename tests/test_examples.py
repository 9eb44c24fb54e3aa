"""Every example in the manual runs, and prints what the page says.

A page's fenced blocks are followed in order, in an empty folder that has a copy of `examples/`. What follows a
block's language says what is done with it:

    sh                  each line is a command that must succeed, or end in `# exit code N`
    sh see=TEST         it installs or serves, so that test, or that target of the Makefile, stands in for it
    python              it is run
    text                the last commands, or the last Python, printed these lines
    toml save=PATH      it becomes that file; any language will do, here and below
    toml add=PATH       it is added to the end of that file
    toml top=PATH       it is put at the start of that file
    toml in=PATH        that file has these lines
    toml valid          it is a whole spec that loads, though its files do not exist
    text sketch         it is a formula or a diagram, not an example

In lines that are compared, spacing and timings do not count, `...` stands for anything, and so do comments in TOML.
`CODE` in a command stands for the code of the release that waits for approval.
"""

import io
import os
import re
import shlex
import shutil
import subprocess
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from crossfoot.release.manifest import read_manifest
from crossfoot.schemas.spec import load_spec
from tests.projects import COMMAND, ROOT, crossfoot
from tests.test_docs import PAGES


def blocks_of(page):
    return re.findall(r"^```(\w*) *([^=\n]*)=?(.*)\n((?s:.*?))^```$", page.read_text(), re.MULTILINE)


def plain(text):
    return " ".join(re.sub(r"\d+\.\d s\b", "0.0 s", text).split())


def assert_has(text, lines):
    """In their order, though others may come between."""
    rest = plain(text)
    for part in (part.strip() for line in lines.splitlines() for part in plain(line).split("...")):
        assert part in rest, f"{part}\nis not in its place in\n{text}"
        rest = rest[rest.index(part) + len(part) :]


def run_command(line, monkeypatch):
    """Ours are run in this process, which has loaded the libraries already."""
    wanted = int(found[1]) if (found := re.search(r"# exit code (\d)", line)) else 0
    if "CODE" in line:
        line = line.replace("CODE", read_manifest(next(Path().rglob("pending"))).code)
    words = shlex.split(line, comments=True)
    if words[0] == "cd":
        monkeypatch.chdir(words[1])
        return ""
    if words[0] == "crossfoot" and not {">", "|"} & set(words):
        result = crossfoot(*words[1:])
        code, output = result.exit_code, result.output
    else:
        done = subprocess.run(["bash", "-c", line], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        code, output = done.returncode, done.stdout
    assert code == wanted, f"{line}\n{output}"
    return output


def assert_stands_in(test):
    path, _, name = test.partition("::")
    assert f"def {name}(" in (ROOT / path).read_text() if name else f"\n{test}:" in (ROOT / "Makefile").read_text()


@pytest.mark.every_case
@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name)
def test_a_pages_examples_run_as_written(page, tmp_path, monkeypatch):
    made = shutil.ignore_patterns("warehouse", "releases*", "pending")
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=made)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(COMMAND).parent), prepend=os.pathsep)
    printed, names = "", {}
    for language, action, target, body in blocks_of(page):
        path = Path(target)
        match language, action:
            case "sh", "":
                printed = "".join(run_command(line, monkeypatch) for line in body.splitlines() if line.strip())
            case "sh", "see":
                assert_stands_in(target)
            case "python", "":
                with redirect_stdout(io.StringIO()) as output:
                    exec(body, names)
                printed = output.getvalue()
            case "text", "":
                assert_has(printed, body)
            case _, "save":
                path.write_text(body)
            case _, "add":
                path.write_text(f"{path.read_text()}{chr(10) * (language == 'toml')}{body}")
            case _, "top":
                path.write_text(body + path.read_text())
            case _, "in":
                assert_has(path.read_text(), re.sub(r"(^|\s)# .*", "", body) if language == "toml" else body)
            case "toml", "valid":
                (tmp_path / "valid.toml").write_text(body)
                assert load_spec(tmp_path / "valid.toml").name
            case _:
                assert (language, action) in (("text", "sketch"), ("mermaid", "")), f"Nothing runs this:\n{body}"
