"""Jobs that share their compiled programs, and what the host knows of their runs."""
