"""Run the vignettes as notebooks, and write them as Markdown to docs/vignettes/.

With names as arguments, only those are rendered. With --check, nothing is written: the vignettes
are run, and it is an error if the text differs from what is there by more than round-off.
"""

import math
import os
import re
import sys
import tempfile
from pathlib import Path

import jupytext
from nbclient import NotebookClient
from nbconvert import MarkdownExporter
from traitlets.config import Config

DOCS = Path(__file__).resolve().parent
TARGET = DOCS / "vignettes"


NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def agree(one: str, other: str) -> bool:
    """The same words, and numbers that differ by at most 2%, or by 2 in their last digit."""
    a, b = (NUMBER.split(" ".join(re.sub(r"[=-]{3,}", "", text).split())) for text in (one, other))

    def close(x: str, y: str) -> bool:
        digit = 10.0 ** -len(x.partition(".")[2]) if "." in x else 0
        return math.isclose(float(x), float(y), rel_tol=0.02, abs_tol=max(2 * digit, 1e-9))

    return a[::2] == b[::2] and all(map(close, a[1::2], b[1::2]))


def render(source: Path, check: bool) -> None:
    notebook = jupytext.read(source)
    with tempfile.TemporaryDirectory() as folder:
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        config = Config({"KernelManager": sockets})
        NotebookClient(notebook, config=config, coalesce_streams=True).execute(cwd=folder)
    names = {"unique_key": source.stem, "output_files_dir": "figures"}
    text, resources = MarkdownExporter().from_notebook_node(notebook, names)
    credit = f"\n---\n\nRendered from `vignettes/{source.name}`.\n"
    lines = (line.rstrip() for line in (text.replace("![png]", "![figure]") + credit).splitlines())
    page, text = TARGET / f"{source.stem}.md", "\n".join(lines) + "\n"
    if check:
        figures = all((TARGET / name).exists() for name in resources["outputs"])
        if not (figures and page.exists() and agree(page.read_text(encoding="utf-8"), text)):
            sys.exit(f"{page.name} is out of step. Run: python docs/render.py {source.stem}")
        return
    page.write_text(text, encoding="utf-8")
    for old in TARGET.glob(f"figures/{source.stem}_*.png"):
        old.unlink()
    for name, image in resources["outputs"].items():
        (TARGET / name).write_bytes(image)


if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"
    os.environ["PYTHONWARNINGS"] = "error::UserWarning"
    os.environ.pop("MPLBACKEND", None)
    (TARGET / "figures").mkdir(parents=True, exist_ok=True)
    wanted = {Path(name).stem for name in sys.argv[1:] if name != "--check"}
    for path in sorted((DOCS.parent / "vignettes").glob("*.py")):
        if path.stem in wanted or not wanted:
            render(path, "--check" in sys.argv)
