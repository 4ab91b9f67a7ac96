from .configuration import Configuration, load_configuration, load_configurations, preset_names
from .loading.model import LoadedModel, load_model
from .plant import Plant, load_plant

__all__ = [
    "Configuration",
    "LoadedModel",
    "Plant",
    "load_configuration",
    "load_configurations",
    "load_model",
    "load_plant",
    "preset_names",
]
