"""What every package needs of the running process: threads, progress, seeds, names and optional packages."""
