"""The JSON form of a posterior and a heat balance, as in docs/reference/zone-model.md."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .balance import HeatBalance
from .posterior import DeviationModel, ParameterPosterior
from .prior import Prior


def posterior_to_dict(posterior: ParameterPosterior) -> dict[str, Any]:
    """Return a posterior as JSON values. Of the symmetric Λ, only the lower triangle is given."""
    model, prior = posterior.model, posterior.model.prior
    return {
        "prior_mean": prior.mean.tolist(),
        "prior_sigma": prior.sigma.tolist(),
        "input_centres": prior.centres.tolist(),
        "input_spans": prior.spans.tolist(),
        "input_noise": prior.input_noise.tolist(),
        "prior_exponents": prior.exponents.tolist(),
        "reference_throughput": prior.throughput,
        "throughput_input": model.throughput_index,
        "declared_inputs": model.declared_count,
        "last_estimate": model.table.tolist(),
        "load_scale": model.load_scale if math.isfinite(model.load_scale) else None,
        "positions": posterior.positions.tolist(),
        "score": posterior.score.tolist(),
        "information": [row[: k + 1] for k, row in enumerate(posterior.information.tolist())],
        "change_mean": posterior.change_mean.tolist(),
        "change_covariance": posterior.change_covariance.tolist(),
        "data_s": posterior.data_s,
    }


def posterior_from_dict(stored: Mapping[str, Any]) -> ParameterPosterior:
    """Read what `posterior_to_dict` wrote."""
    prior = Prior(
        mean=np.array(stored["prior_mean"]),
        sigma=np.array(stored["prior_sigma"]),
        centres=np.array(stored["input_centres"]),
        spans=np.array(stored["input_spans"]),
        exponents=np.array(stored["prior_exponents"]),
        input_noise=np.array(stored["input_noise"]),
        throughput=stored["reference_throughput"],
    )
    model = DeviationModel(
        prior=prior,
        table=np.array(stored["last_estimate"]),
        throughput_index=stored["throughput_input"],
        declared_count=stored["declared_inputs"],
        load_scale=stored["load_scale"] or math.inf,
    )
    information = np.empty((len(stored["score"]),) * 2)
    for k, row in zip(range(len(information)), stored["information"], strict=True):
        information[k, : k + 1] = information[: k + 1, k] = row
    return ParameterPosterior(
        model=model,
        positions=np.array(stored["positions"]),
        score=np.array(stored["score"]),
        information=information,
        change_mean=np.array(stored["change_mean"]),
        change_covariance=np.array(stored["change_covariance"]),
        data_s=stored["data_s"],
    )


def balance_to_dict(balance: HeatBalance) -> dict[str, Any]:
    """Return a heat balance as JSON values."""
    return {name: np.asarray(value).tolist() for name, value in vars(balance).items()}


def balance_from_dict(stored: Mapping[str, Any] | None) -> HeatBalance | None:
    """Read what `balance_to_dict` wrote, if anything."""
    if stored is None:
        return None
    arrays = {name: np.array(value) for name, value in stored.items() if isinstance(value, list)}
    return HeatBalance(**{**stored, **arrays})
