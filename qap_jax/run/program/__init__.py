"""The one program that the driver compiles, and how it is compiled."""
