"""Files in and out: the config, the data and the results."""
