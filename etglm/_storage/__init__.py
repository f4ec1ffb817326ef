"""The stored form of results: a dict of plain values with a format number, and no rows.

Pickles name the `load_*` functions of this module, so those names can never change. A change to a
state needs a new format number, and a step in `_opened` that brings older states up to it.
"""

import copyreg
import pkgutil
from collections.abc import Callable

from etglm._api.conditional_result import ConditionalResult
from etglm._api.contrast import Contrast
from etglm._api.density import Density, tabulation_of
from etglm._api.fdr import FdrResult
from etglm._api.joint import JointDensity, JointResult
from etglm._api.regression import RegressionResult, regression_record
from etglm._api.result import Result, record_of
from etglm._base.stored import restore, state_of
from etglm._base.types import Foreign, State, T
from etglm._models.conditional.goodness import Misfit
from etglm._models.regression.record import RegressionRecord
from etglm._storage import conditional_states, fdr_states, fit_states, joint_states, plain

FORMAT = 3


def _sealed(state: State) -> State:
    return {"format": FORMAT, **plain.encode(state)}


def _opened(state: State) -> State:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This result was stored in format {state['format']}, but this etglm reads formats up "
            f"to {FORMAT}. Upgrade etglm."
        )
    return dict(plain.decode({key: value for key, value in state.items() if key != "format"}))


def load_result(state: State) -> Result:
    return fit_states.result_from(_opened(state))


def load_density(state: State) -> Density:
    return fit_states.density_from(_opened(state))


def load_regression(state: State) -> RegressionResult:
    return RegressionResult(restore(RegressionRecord, _opened(state)["record"]))


def load_conditional(state: State) -> ConditionalResult:
    return conditional_states.conditional_from(_opened(state))


def load_misfit(state: State) -> Misfit:
    return conditional_states.misfit_from(_opened(state))


def load_contrast(state: State) -> Contrast:
    return fit_states.contrast_from(_opened(state))


def load_fdr(state: State) -> FdrResult:
    return fdr_states.fdr_from(_opened(state))


def load_joint(state: State) -> JointResult:
    return joint_states.result_from(_opened(state))


def load_joint_density(state: State) -> JointDensity:
    return joint_states.density_from(_opened(state))


def load_object(address: str, arguments: list[Foreign] | None) -> Foreign:
    """An instance of any other public class. With no arguments it is blank, for pickle to fill."""
    cls = pkgutil.resolve_name(address)
    return cls.__new__(cls) if arguments is None else cls(*arguments)


def _register(cls: type[T], load: Callable[[State], T], dump: Callable[[T], State]) -> None:
    copyreg.pickle(cls, lambda value: (load, (_sealed(dump(value)),)))


_register(Result, load_result, lambda m: fit_states.result_state(record_of(m)))
_register(ConditionalResult, load_conditional, conditional_states.conditional_state)
_register(FdrResult, load_fdr, fdr_states.fdr_state)
_register(JointResult, load_joint, joint_states.result_state)
_register(JointDensity, load_joint_density, joint_states.density_state)
_register(Misfit, load_misfit, conditional_states.misfit_state)
_register(Contrast, load_contrast, fit_states.contrast_state)
_register(Density, load_density, lambda d: fit_states.density_state(tabulation_of(d)))
_register(RegressionResult, load_regression, lambda r: {"record": state_of(regression_record(r))})
