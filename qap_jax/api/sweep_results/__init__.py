"""What `sweep` gives back: its records, and the statistics that compare its cells."""
