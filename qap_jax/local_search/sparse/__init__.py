"""Local searches on a sparse problem, whose moves cost the items' degrees."""
