"""Tables with millions of lines, read without a Python object for each cell."""
