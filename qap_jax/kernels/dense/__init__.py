"""A dense problem's device form, and the tables that give the change in cost of every swap."""
