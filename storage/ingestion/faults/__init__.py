"""Faults that an export does not mark: frozen sensors, spikes, and state codes among the values."""

from .sensors import FLICKER_FACTOR, SPIKE_HISTORY, STILL_HISTORY, flag_frozen, flag_spikes

__all__ = ["FLICKER_FACTOR", "SPIKE_HISTORY", "STILL_HISTORY", "flag_frozen", "flag_spikes"]
