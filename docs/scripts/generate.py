"""Writes the parts of the manual that come from the source. With --check, it only says which pages are stale.

Such a part follows a line like `<!-- reference: limits PS-1 -->`, which names a function in reference.py and its
argument.
"""

import re
import sys
from pathlib import Path

import reference

DOCS = Path(__file__).parents[1]
END = "<!-- `make docs` writes the above from the source. -->"
PART = re.compile(
    rf"<!-- reference: (\w+) ?([^\n]*?) -->[^\n]*(?:\n(?:(?!<!-- reference:).)*?{re.escape(END)})?", re.DOTALL
)


def filled(text):
    def part(found):
        function, argument = found.groups()
        body = "\n".join(getattr(reference, function)(*filter(None, [argument])))
        body = re.sub(r"\n{3,}", "\n\n", body.strip())
        return f"<!-- reference: {f'{function} {argument}'.strip()} -->\n\n{body}\n\n{END}"

    return PART.sub(part, text)


def stale(folder=DOCS):
    """Each page that is out of date, with its right text."""
    pages = {path: path.read_text("utf-8") for path in sorted(folder.rglob("*.md"))}
    return {path: new for path, text in pages.items() if (new := filled(text)) != text}


def main(check):
    """With `check`, it gives the complaint to exit with, if there is one."""
    pages = stale()
    if check and pages:
        listed = ", ".join(path.relative_to(DOCS.parent).as_posix() for path in pages)
        return f"These pages no longer match the source: {listed}. Run `make docs`, and commit them."
    for path, text in pages.items():
        path.write_text(text, "utf-8", newline="\n")
    return None


if __name__ == "__main__":
    sys.exit(main("--check" in sys.argv[1:]))
