"""A result on disk: written whole or not at all, in open formats, and read back."""
