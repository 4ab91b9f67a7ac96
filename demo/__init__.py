"""A simulated forehearth, for trying the product and for testing it against known truth."""

from .plant import plant_text, simulate_changeover, simulate_plant

__all__ = ["plant_text", "simulate_changeover", "simulate_plant"]
