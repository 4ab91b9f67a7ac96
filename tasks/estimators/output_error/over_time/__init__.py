"""The default estimator from night to night: one model of a zone across all its jobs."""
