"""Run a page of the manual: its Python blocks in one namespace, and the ``blowup`` commands of its shell blocks.

Usage: python docs/run_page.py PAGE [--update]

The page's files are written to the working directory. A ``text`` block right after a block of code holds what that
code prints. ``--update`` rewrites those blocks, and copies the pictures that the page shows to docs/images.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from firedrake_blowup.cli.main import main

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"```(?P<language>python|sh)\n(?P<code>.*?)```(?:\n+```text\n(?P<output>.*?)```)?", re.DOTALL)
COMMAND = re.compile(r"^(?:ci/with-firedrake )?blowup (.*)$", re.MULTILINE)


def run_blocks(page: Path) -> Iterator[tuple[re.Match, str]]:
    """Run the blocks of a page in order, and give each with what it printed."""
    namespace: dict = {}
    for block in BLOCK.finditer(page.read_text()):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if block["language"] == "python":
                exec(compile(block["code"].replace('"demos/', f'"{ROOT}/demos/'), page.name, "exec"), namespace)
            for line in COMMAND.findall(block["code"]) if block["language"] == "sh" else ():
                words = [re.sub("^demos/", f"{ROOT}/demos/", word) for word in shlex.split(line, comments=True)]
                if status := main(words):
                    raise RuntimeError(f"blowup {line} ended with the exit code {status}")
        yield block, printed.getvalue().replace(f"{ROOT}/", "")


def update(page: Path, results: list[tuple[re.Match, str]]) -> None:
    """Put what the blocks printed into the page, and the pictures that they drew beside it."""
    text = page.read_text()
    for block, printed in reversed(results):
        if block["output"] is not None:
            text = text[: block.start("output")] + printed + text[block.end("output") :]
    page.write_text(text)
    for picture in re.findall(r'<img src="([^"]+)"', text):
        if Path(Path(picture).name).exists():
            shutil.copy(Path(picture).name, page.parent / picture)


if __name__ == "__main__":
    page = Path(sys.argv[1]).resolve()
    results = []
    for block, printed in run_blocks(page):
        print(block["code"] + printed, flush=True)
        results.append((block, printed))
    if "--update" in sys.argv[2:]:
        update(page, results)
