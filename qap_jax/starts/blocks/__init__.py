"""Starts for problems whose items and locations fall into nested blocks."""
