"""guides.py PAGE...: runs the code of each page in an empty folder, with the installed library, program and package.

A block of C or Fortran whose first line names a file is saved under that name. The Python blocks of a page run one
after another. A shell block runs if a block of text follows it. Such a block is the expected output; under the
comment "numbers vary", only its words are compared.
"""
import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

BLOCK = re.compile(r"(<!-- numbers vary -->\n)?```(\w*)\n(.*?)```", re.S)


def words(text, numbers_vary):
    return (re.sub(r"\d[\d.]*(e[-+]\d+)?", "0", text) if numbers_vary else text).split()


def output_of(language, code, names):
    if language == "sh":
        run = subprocess.run(["bash", "-e", "-c", code], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        return run.stdout + (f"exit status {run.returncode}" if run.returncode else "")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def follow(page):
    """Whether each block that ran has printed what the page shows."""
    blocks, names = BLOCK.findall(page.read_text()), {}
    for (_, language, code), (varies, following, shown) in zip(blocks, blocks[1:] + [("", "", "")]):
        file = re.match(r"(?:/\*|!) (\w+\.(?:c|f90))\b", code)
        if file:
            Path(file[1]).write_text(code)
        elif language == "python" or (language, following) == ("sh", "text"):
            printed, shown = output_of(language, code, names), shown if following == "text" else ""
            agrees = words(printed, varies) == words(shown, varies)
            if not agrees:
                print(f"{page}: this block\n{code}printed\n{printed}")
            yield agrees


results = []
for page in [Path(name).resolve() for name in sys.argv[1:]]:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        results += list(follow(page)) or [False]
print(f"cases passed {sum(results)} failed {results.count(False)} skipped 0")
sys.exit(not all(results))
