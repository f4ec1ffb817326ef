"""The state of a local false discovery rate fit. Every key is part of the format."""

from etglm._api.fdr import FdrResult, fdr_record
from etglm._base.stored import restore, state_of
from etglm._base.types import State
from etglm._infer.sandwich import Covariance
from etglm._models.conditional.read import Covariate
from etglm._models.fdr.prior import Knots
from etglm._models.fdr.read import Cases, Design
from etglm._models.fdr.record import FdrRecord, Mixture
from etglm._storage.conditional_states import terms_from, terms_state, variable_from, variable_state


def _design_state(design: Design) -> State:
    covariates = [state_of(one) for one in design.covariates]
    return state_of(design) | {"terms": terms_state(design.terms), "covariates": covariates}


def _design_from(state: State) -> Design:
    covariates = tuple(restore(Covariate, one) for one in state["covariates"])
    return restore(Design, state, terms=terms_from(state["terms"]), covariates=covariates)


def fdr_state(result: FdrResult) -> State:
    record = fdr_record(result)
    return state_of(record) | {
        "response": (record.response.factor.code, variable_state(record.response)),
        "design": record.design and _design_state(record.design),
        "cases": state_of(record.cases),
        "mixture": state_of(record.mixture) | {"knots": state_of(record.mixture.knots)},
        "covariance": state_of(record.covariance),
    }


def fdr_from(state: State) -> FdrResult:
    mixture = state["mixture"]
    parts = {
        "response": variable_from(*state["response"]),
        "design": state["design"] and _design_from(state["design"]),
        "cases": restore(Cases, state["cases"]),
        "mixture": restore(Mixture, mixture, knots=restore(Knots, mixture["knots"])),
        "covariance": restore(Covariance, state["covariance"]),
    }
    return FdrResult(restore(FdrRecord, state | parts))
