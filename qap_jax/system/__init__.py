"""What the process needs of the operating system and of Python: signals, forks, cores and GPUs. No JAX."""
