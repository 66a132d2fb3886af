"""Tables that are laid out as a matrix, such as a from-to chart."""
