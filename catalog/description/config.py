"""The default of a `config` argument, which stands for the plant file's `config`."""


class _NotGiven(str):
    """A text that is told from an equal one by its identity."""


PLANT_CONFIG: str = _NotGiven("default")
"""It reads "default", which it means where the plant file names none. `Workspace.config_name`
tells it from a "default" that the caller gave."""
