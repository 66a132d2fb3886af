"""A reader for each graph format. Each takes a file's text, and returns None if it is not in that format."""
