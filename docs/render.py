"""Run the vignettes as notebooks, and write them as Markdown to docs/vignettes/.

With names as arguments, only those are rendered.
"""

import os
import sys
import tempfile
from pathlib import Path

import jupytext
from nbclient import NotebookClient
from nbconvert import MarkdownExporter
from traitlets.config import Config

DOCS = Path(__file__).resolve().parent
TARGET = DOCS / "vignettes"


def render(source: Path) -> None:
    notebook = jupytext.read(source)
    with tempfile.TemporaryDirectory() as folder:
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        config = Config({"KernelManager": sockets})
        NotebookClient(notebook, config=config, coalesce_streams=True).execute(cwd=folder)
    names = {"unique_key": source.stem, "output_files_dir": "figures"}
    text, resources = MarkdownExporter().from_notebook_node(notebook, names)
    for old in TARGET.glob(f"figures/{source.stem}_*.png"):
        old.unlink()
    for name, image in resources["outputs"].items():
        (TARGET / name).write_bytes(image)
    credit = f"\n---\n\nRendered from `vignettes/{source.name}`.\n"
    lines = (line.rstrip() for line in (text.replace("![png]", "![figure]") + credit).splitlines())
    (TARGET / f"{source.stem}.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"
    os.environ.pop("MPLBACKEND", None)
    (TARGET / "figures").mkdir(parents=True, exist_ok=True)
    for path in sorted((DOCS.parent / "vignettes").glob("*.py")):
        if path.stem in sys.argv or len(sys.argv) == 1:
            render(path)
