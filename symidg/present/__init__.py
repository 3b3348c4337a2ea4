"""Present: log files, the command line, plots and the report."""
