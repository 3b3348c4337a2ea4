"""Print symidg's requirements with those of the named extras, one a line, for pip.

With ``--lowest``, each one that declares a floor is pinned to it.
"""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]


def expanded(requirements):
    for requirement in requirements:
        if own := re.fullmatch(r"symidg\[(.*)\]", requirement):
            for extra in own[1].split(","):
                yield from expanded(PROJECT["optional-dependencies"][extra.strip()])
        else:
            yield requirement


if __name__ == "__main__":
    extras = [f"symidg[{word}]" for word in sys.argv[1:] if word != "--lowest"]
    for line in expanded([*PROJECT["dependencies"], *extras]):
        print(line.replace(">=", "==") if "--lowest" in sys.argv else line)
