"""Compiling the programs of a call, and running them on the devices."""
