"""Runs the code blocks of one Markdown page, in order, in the current folder.

Blocks of sh and python are run; the Python ones share a namespace. A block whose first line is a comment that holds
only a file name is written to that file. `<!-- not run: reason -->` on the line before a block exempts it.
"""

import re
import subprocess
import sys
from pathlib import Path

BLOCK = re.compile(r"^(<!-- not run: .+? -->\n+)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
FILE_NAME = re.compile(r"(?:#|/\*) ([\w/-]+\.\w+)(?: \*/)?\n")


def blocks(page):
    return [(language, code) for exempt, language, code in BLOCK.findall(page.read_text("utf-8")) if not exempt]


def run(page):
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        print(f"--- {language}\n{code}", flush=True)
        if named := FILE_NAME.match(code):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(code, "utf-8")
        elif language == "sh":
            subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True, stdin=subprocess.DEVNULL)
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)


if __name__ == "__main__":
    sys.path[0] = ""  # as for a user who types into Python here
    run(Path(sys.argv[1]))
