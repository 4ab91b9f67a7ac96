"""The saved view in MLflow's pages that ranks runs by the comparison's figures."""

import json

PREFIX = "compare/"
_VIEW = "comparison"
_COLUMNS = ("rmse", "skill_vs_hold", "skill_vs_never_updated", "coverage", "trusted_share")


def experiment_tags() -> dict[str, str]:
    """Return the tags that make MLflow's pages open on the runs, and offer the saved view."""
    metrics = [f"metrics.`{PREFIX}{key}`" for key in (*_COLUMNS, "model_changes", "compute_s")]
    shown = [*metrics, f"tags.`{PREFIX}finding`"]
    state = {
        "searchFilter": "tags.level = 'configuration'",
        "orderByKey": f"metrics.`{PREFIX}rank`",
        "orderByAsc": True,
        "selectedColumns": shown,
        "columnOrder": ["attributes.`Run Name`", *shown],
        "columnWidths": {"attributes.`Run Name`": 340} | {key: 6 * len(key) + 30 for key in shown},
    }
    view = {"name": "Comparison", "createdAt": 0, "state": json.dumps(state)}
    return {
        "mlflow.experimentKind": "custom_model_development",
        f"mlflow.sharedViewState.{_VIEW}": json.dumps(view),
    }


def comparison_page(experiment_id: str) -> str:
    """Return the saved view's address, below that of MLflow's pages."""
    query = f"workflowType=machine_learning&viewStateShareKey={_VIEW}"
    return f"/#/experiments/{experiment_id}/runs?{query}"
