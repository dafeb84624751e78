"""Finding, unpacking and joining input files, and writing output whole or not at all."""
