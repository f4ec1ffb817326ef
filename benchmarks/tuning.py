"""Switch off each rule of tuning.toml in a copy of the package, and see that its test fails."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from common import in_parallel

ROOT = Path(__file__).parents[1]
RULES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def is_noticed(name: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        for part in ("etglm", "tests", "docs"):
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "pyproject.toml", folder)
        for module, old, new in RULES[name]["off"]:
            path = Path(folder, "etglm", f"{module}.py")
            path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
        command = [sys.executable, "-m", "pytest", "-x", RULES[name]["test"]]
        environment = os.environ | {"PYTHONPATH": folder}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
    return done.returncode == 1  # pytest's code for a test that ran and failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefix", nargs="?", default="", help="of the rules' names, such as fdr")
    prefix = parser.parse_args().prefix
    names = [name for name in RULES if name.startswith(prefix)]
    noticed = in_parallel(is_noticed, [(name,) for name in names])
    print(f"The tests notice {sum(noticed)} of {len(names)} rules.")
    if missed := [name for name, seen in zip(names, noticed, strict=True) if not seen]:
        sys.exit("\n".join(missed))


if __name__ == "__main__":
    main()
