"""The manual's tables name everything that is public."""

import inspect
import re
from pathlib import Path

import etglm

PAGE = (Path(__file__).parents[2] / "docs" / "interface.md").read_text(encoding="utf-8")


def test_no_public_name_is_missing_from_the_page():
    classes = (etglm.Result, etglm.ConditionalResult, etglm.RegressionResult, etglm.Summary)
    public = {name for cls in classes for name in dir(cls) if not name.startswith("_")}
    for module in (etglm, etglm.carriers, etglm.datasets, etglm.theory):
        public |= set(module.__all__)
    public |= set(inspect.signature(etglm.fit).parameters)
    named = set(re.findall(r"\w+", " ".join(re.findall("`(.+?)`", PAGE))))
    assert public - named == set()
