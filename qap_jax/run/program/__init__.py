"""The one function that the driver compiles.

`block.py` is that function, for one lane. `compiling.py` maps it over a chunk of lanes and compiles it, and
`programs.py` keeps the compiled programs of this process, with the JAX settings that they need.
"""
