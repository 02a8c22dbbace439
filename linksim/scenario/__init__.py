"""The scenario file, and the files that it names."""
