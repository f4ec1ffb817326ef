"""The state of a conditional result. Every key is part of the format."""

import pickle
from dataclasses import dataclass

import pandas as pd

from etglm._api.conditional_result import ConditionalResult, fitted_of
from etglm._base.scales import Scale
from etglm._base.stored import restore, state_of
from etglm._base.types import Name, State
from etglm._models.conditional.distributions import Forecaster
from etglm._models.conditional.entry import Fitted
from etglm._models.conditional.goodness import Misfit
from etglm._models.conditional.inference import Estimates, Evidence
from etglm._models.conditional.outcome import Outcome
from etglm._models.conditional.pooled import Pooled
from etglm._models.conditional.predictors import Predictor
from etglm._models.conditional.read import Covariate
from etglm._models.conditional.record import ConditionalRecord, Request
from etglm._models.conditional.sampling import SamplingDistribution
from etglm._read.design.terms import Terms, Variable
from etglm._read.formula.factors import Factor
from etglm._storage.carrier_states import carrier_from, carrier_state
from etglm._storage.plain import at_address, library_address, small_constants


@dataclass(frozen=True)
class _Kept:
    """What was worked out from the rows before they were left behind."""

    score_tests: pd.DataFrame
    misfit: Misfit
    sampling: SamplingDistribution | None


def variable_state(variable: Variable) -> State:
    factor = variable.factor
    constants = small_constants(factor.captured)
    libraries = {k: library_address(v) for k, v in factor.captured.items() if k not in constants}
    if lost := [name for name, found in libraries.items() if found is None]:
        raise pickle.PicklingError(
            f"The term {factor.code} uses {lost[0]}, which a pickle cannot hold, so the loaded "
            "result could not predict. Add the term's values to the data as a column, and refit."
        )
    return {
        "columns": factor.columns,
        "constants": constants,
        "libraries": libraries,
        "learned": factor.learned,
        "levels": variable.levels,
    }


def variable_from(code: str, state: State) -> Variable:
    found = {name: at_address(address) for name, address in state["libraries"].items()}
    factor = Factor(code, state["columns"], state["constants"] | found)
    factor.learned = state["learned"]
    return Variable(factor, state["levels"])


def terms_state(terms: Terms) -> State:
    return state_of(terms) | {
        "variables": {c: variable_state(v) for c, v in terms.variables.items()}
    }


def terms_from(state: State) -> Terms:
    variables = {code: variable_from(code, one) for code, one in state["variables"].items()}
    return restore(Terms, state, variables=variables)


def _options_state(options: State) -> State:
    state = dict(options)
    if isinstance(state["transform"], Scale):
        state["transform"] = state_of(state["transform"])
    return state | ({"carrier": carrier_state(state["carrier"])} if "carrier" in state else {})


def _options_from(state: State) -> State:
    options = dict(state)
    if isinstance(options["transform"], dict):
        options["transform"] = restore(Scale, options["transform"])
    return options | ({"carrier": carrier_from(state["carrier"])} if "carrier" in state else {})


def misfit_state(misfit: Misfit) -> State:
    return state_of(misfit) | {"table": misfit.table.reset_index()}


def misfit_from(state: State) -> Misfit:
    return restore(Misfit, state | {"table": state["table"].set_index("check")})


def conditional_state(result: ConditionalResult) -> State:
    record = fitted_of(result).record
    forecaster, evidence, automatic = record.forecaster, record.evidence, record.automatic
    later = record.later
    return state_of(record, "later") | {
        "request": state_of(record.request) | {"options": _options_state(record.request.options)},
        "forecaster": {
            "outcome": state_of(forecaster.outcome) | {"scale": state_of(forecaster.outcome.scale)},
            "pooled": state_of(forecaster.pooled),
            "predictors": {name: state_of(one) for name, one in forecaster.predictors.items()},
        },
        "response": terms_state(record.response),
        "terms": {name: terms_state(terms) for name, terms in record.terms.items()},
        "covariates": [state_of(one) for one in record.covariates.values()],
        "evidence": state_of(evidence)
        | {"blocks": {k: state_of(b) for k, b in evidence.blocks.items()}},
        "automatic": automatic and automatic | {"options": _options_state(automatic["options"])},
        "misfit": misfit_state(later.misfit),
        "score_tests": later.score_tests,
        "variation": later.sampling and state_of(later.sampling),
    }


def conditional_from(state: State) -> ConditionalResult:
    forecaster, evidence, automatic = state["forecaster"], state["evidence"], state["automatic"]
    outcome = restore(
        Outcome, forecaster["outcome"] | {"scale": restore(Scale, forecaster["outcome"]["scale"])}
    )
    predictors = {name: restore(Predictor, one) for name, one in forecaster["predictors"].items()}
    blocks = {name: restore(Estimates, one) for name, one in evidence["blocks"].items()}
    covariates: dict[Name, Covariate] = {
        c["name"]: restore(Covariate, c) for c in state["covariates"]
    }
    misfit, sampling = misfit_from(state.pop("misfit")), state.pop("variation", None)
    state |= {
        "later": _Kept(
            state.pop("score_tests"), misfit, sampling and restore(SamplingDistribution, sampling)
        ),
        "request": restore(
            Request, state["request"] | {"options": _options_from(state["request"]["options"])}
        ),
        "forecaster": Forecaster(outcome, restore(Pooled, forecaster["pooled"]), predictors),
        "response": terms_from(state["response"]),
        "terms": {name: terms_from(terms) for name, terms in state["terms"].items()},
        "covariates": covariates,
        "evidence": restore(Evidence, evidence | {"blocks": blocks}),
        "automatic": automatic and automatic | {"options": _options_from(automatic["options"])},
    }
    return ConditionalResult(Fitted(restore(ConditionalRecord, state)))
