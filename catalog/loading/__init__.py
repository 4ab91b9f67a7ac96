"""Loading any logged model from an MLflow store, with no workspace. Nothing here writes."""

from ..environment import set_defaults

set_defaults()
