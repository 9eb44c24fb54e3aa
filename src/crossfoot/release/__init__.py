"""A release on disk: its folder, its files and its manifest, and checking or comparing it with nothing else."""
