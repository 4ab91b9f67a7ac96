"""Simulated forehearths, for trying the product and for testing it against known truth."""

from .plant import plant_text, simulate_changeover, simulate_plant
from .two_lines.history import TwoLines, simulate_two_lines

__all__ = ["TwoLines", "plant_text", "simulate_changeover", "simulate_plant", "simulate_two_lines"]
