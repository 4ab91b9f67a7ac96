"""The search for every model that explains the data about as well as the best one."""
