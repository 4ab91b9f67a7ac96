"""The archive and the predictions as lazy xarray datasets."""
