"""What is kept on disk: checkpoints and compiled programs.

A run's state passes through the files in this order on its way to the disk, and back in the reverse:

1. snapshot.py takes some runs' states out of a batch as plain arrays, or merges them into one.
2. stored_names.py gives each array and parameter the name that the format has for it.
3. archives.py packs arrays and a JSON header as bytes.
4. checkpoint.py writes a whole search as one file, and resumes it. migration.py reads the older formats.
5. parts.py writes some runs beside that file, when several processes share a search.

program_files.py stands apart. It keeps compiled programs, so that a later process need not compile them again.
"""
