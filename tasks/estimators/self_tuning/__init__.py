"""The papers' algorithms, with the settings that their authors chose by hand chosen from data."""
