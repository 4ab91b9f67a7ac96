"""Tables of the plant file that have rules of their own. `catalog/plant.py` puts them together."""
