"""Tables with millions of lines, read without a Python object for each cell.

pyarrow could split the lines and number the names too. But it is no faster than this, its import would delay every
short file, and it takes 190 MB on disk.
"""
