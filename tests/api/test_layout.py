"""The rules of the layout that import-linter cannot see."""

import ast
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args

import pytest

import etglm
from etglm._base import types
from etglm._base.kernels import KERNELS
from etglm._estimate.carriers.contract import SHORT_FORMS
from etglm._estimate.settings import Settings
from etglm._infer.covariance import COVARIANCES

ROOT = Path(etglm.__file__).parent
TREES = {p.relative_to(ROOT): ast.parse(p.read_text(encoding="utf-8")) for p in ROOT.rglob("*.py")}


def test_the_top_is_small():
    assert len({path.parts[0] for path in TREES} - {"__init__.py"}) <= 12


def test_only_the_plots_are_imported_inside_functions():
    functions = (n for t in TREES.values() for n in ast.walk(t) if isinstance(n, ast.FunctionDef))
    inner = {n.module for f in functions for n in ast.walk(f) if isinstance(n, ast.ImportFrom)}
    assert all("plot" in m for m in inner if m.startswith("etglm"))


def test_no_wing_reads_an_underscored_attribute_of_another():
    defined, read = set(), set()
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and re.fullmatch("_[a-z].*", node.attr):
                (read if isinstance(node.ctx, ast.Load) else defined).add(
                    (path.parts[0], node.attr)
                )
            elif isinstance(node, ast.FunctionDef | ast.Name):
                defined.add((path.parts[0], getattr(node, "name", None) or node.id))
    ours = {name for _, name in defined}
    assert {(wing, name) for wing, name in read - defined if name in ours} == set()


@pytest.mark.parametrize(
    "literal, table",
    [(types.KernelName, KERNELS), (types.CarrierName, SHORT_FORMS), (types.CovType, COVARIANCES)],
)
def test_the_typed_choices_are_the_real_ones(literal, table):
    assert set(get_args(literal)) == set(table)


def test_the_defaults_of_fit_are_those_of_the_settings():
    shown = {k: p.default for k, p in inspect.signature(etglm.fit).parameters.items()}
    shown["carrier"] = SHORT_FORMS[shown["carrier"]]
    assert all(shown[name] == value for name, value in vars(Settings()).items())


def test_pickles_name_no_private_module():
    """In a fresh process, since Dask's tblib takes over the pickling of all exceptions."""
    script = (
        "import etglm, pickle, sys; m = etglm.fit('~ waiting', etglm.datasets.faithful())\n"
        "things = m, m.summary(), m.gof(9), etglm.carriers.Jones(), etglm.fit\n"
        "sys.stdout.buffer.write(pickle.dumps((*things, etglm.DataWarning('a')), 0))"
    )
    stored = subprocess.run([sys.executable, "-c", script], capture_output=True).stdout
    named = set(re.findall(rb"etglm[\w.]*", stored))
    assert named == {b"etglm", b"etglm.carriers", b"etglm._storage"}


def test_the_list_of_tuning_rules_is_in_step_with_the_code():
    top = Path(__file__).parents[2]
    rules = tomllib.loads((top / "benchmarks" / "tuning.toml").read_text(encoding="utf-8"))
    for name, rule in rules.items():
        path, test = rule["test"].partition("[")[0].split("::")
        assert f"def {test}(" in (top / path).read_text(encoding="utf-8"), name
        for module, old, _ in rule["off"]:
            assert old in (ROOT / f"{module}.py").read_text(encoding="utf-8"), name
