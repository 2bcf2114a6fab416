"""`mnarflow init`: guess what a data file means, and write a config that says why."""
