"""Where items must go, where they must not, and how many a location holds."""
