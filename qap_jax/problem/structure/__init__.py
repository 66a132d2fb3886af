"""What follows from a problem's matrices without a search: a bound, and which answers are equivalent."""
