"""Faults that an export does not mark: frozen sensors, spikes, and state codes among the values."""
