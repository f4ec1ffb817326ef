"""The stored form of results: a dict of plain values with a format number, and no rows.

Pickles name the `load_*` functions of this module, so those names can never change. A change to a
state needs a new format number, and a step in `_opened` that brings older states up to it.
"""

from typing import Any

from etglm._regression.result import RegressionRecord, RegressionResult
from etglm._storage import densities, plain

FORMAT = 1


def _sealed(state: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, **plain.encode(state)}


def _opened(state: dict[str, Any]) -> dict[str, Any]:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This result was stored in format {state['format']}, but this etglm reads formats up "
            f"to {FORMAT}. Upgrade etglm."
        )
    return dict(plain.decode(state))


def dump_result(result: Any) -> dict[str, Any]:
    return _sealed(densities.result_state(result))


def load_result(state: dict[str, Any]) -> Any:
    return densities.result_from(_opened(state))


def dump_density(tabulation: Any) -> dict[str, Any]:
    return _sealed(densities.density_state(tabulation))


def load_density(state: dict[str, Any]) -> Any:
    return densities.density_from(_opened(state))


def dump_regression(record: RegressionRecord) -> dict[str, Any]:
    return _sealed({"record": vars(record)})


def load_regression(state: dict[str, Any]) -> RegressionResult:
    return RegressionResult(RegressionRecord(**_opened(state)["record"]))
