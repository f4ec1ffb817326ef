"""What is released stays. public_names.txt may gain lines and arguments, but never lose one."""

import inspect
from pathlib import Path

import etglm

NOT_BUILT_BY_USERS = (
    "ConditionalResult",
    "Contrast",
    "Density",
    "FdrResult",
    "Result",
    "RegressionResult",
    "Summary",
    "GoodnessOfFit",
    "Smoother",
)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def describe(path, value):
    if inspect.ismodule(value):
        for name in value.__all__:
            yield from describe(f"{path}.{name}", getattr(value, name))
    elif not inspect.isclass(value):
        yield path + (signature(value) if inspect.isfunction(value) else "")
    elif issubclass(value, Warning):
        yield f"{path}: {value.__base__.__name__}"
    else:
        yield path + ("" if value.__name__ in NOT_BUILT_BY_USERS else signature(value))
        for name in sorted({*dir(value), *getattr(value, "__dataclass_fields__", ())}):
            if not name.startswith("_"):
                yield from describe(f"{path}.{name}", getattr(value, name, None))


def test_the_public_names_and_signatures_are_pinned():
    pinned = (Path(__file__).parents[1] / "public_names.txt").read_text(encoding="utf-8")
    assert list(describe("etglm", etglm)) == pinned.splitlines()


def test_every_other_module_is_private():
    root = Path(etglm.__file__).parent
    paths = [path.relative_to(root).with_suffix("").parts for path in root.rglob("*.py")]
    public = {part for parts in paths if not parts[0].startswith("_") for part in parts}
    assert {part for part in public if not part.startswith("_")} == {
        "carriers",
        "datasets",
        "sklearn",
        "theory",
    }
