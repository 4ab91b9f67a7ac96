"""Adding up what the stretches say: evidence, the posterior, and the change detector."""
