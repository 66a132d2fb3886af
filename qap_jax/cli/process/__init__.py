"""The command's own process: its clock, its exit, and the other processes that it works with."""
