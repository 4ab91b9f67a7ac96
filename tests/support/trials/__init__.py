"""Random plants, the tests that engineers run on them, and the scoring of a fit."""
