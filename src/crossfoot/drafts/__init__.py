"""Files for the user to finish: a spec drafted from a data file, and a controls file to fill in."""
