"""Run the tutorials, and write what they print and draw into their pages.

Run ``python -m experiments.tutorials``, or name some, such as ``friendships``. What a Python block prints goes into a
``text`` block after it. A picture that it saves as NAME.png is kept if the page shows images/TUTORIAL-NAME.png.
"""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
import pandas as pd

ROOT = Path(__file__).parents[1]
# A block of code, and the output of an earlier run if it has any.
BLOCK = re.compile(r"^(```(python|sh)\n(.*?)^```\n)(?:\n```text\n.*?^```\n)?", re.M | re.S)


def with_output(page: str) -> str:
    """Run the page's blocks in the current folder, and return it with their output."""
    variables: dict[str, object] = {}

    def run(block: re.Match[str]) -> str:
        whole, language, code = block.groups()
        with redirect_stdout(StringIO()) as printed:
            if language == "python":
                exec(code, variables)
            else:
                for line in code.splitlines():
                    subprocess.run([sys.executable, "-m", *shlex.split(line)], check=True)
        output = "\n".join(line.rstrip() for line in printed.getvalue().splitlines())
        return f"{whole}\n```text\n{output}\n```\n" if output else whole

    return BLOCK.sub(run, page)


def main(*names: str) -> None:
    matplotlib.use("Agg")
    matplotlib.rcParams["savefig.bbox"] = "tight"
    pd.set_option("display.width", 110, "display.max_columns", None, "display.float_format", "{:.3g}".format)
    folder = ROOT / "docs" / "tutorials"
    for path in [folder / f"{name}.md" for name in names] or sorted(folder.glob("*.md")):
        with TemporaryDirectory() as scratch, chdir(scratch):
            shutil.copytree(ROOT / "datasets", "datasets")
            page = with_output(path.read_text("utf-8"))
            for picture in re.findall(rf"images/{path.stem}-([\w-]+\.png)", page):
                shutil.copy(picture, ROOT / "docs" / "images" / f"{path.stem}-{picture}")
        path.write_text(page, "utf-8")
        print(f"Wrote {path.relative_to(ROOT)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
