"""FLAME-bit: matching in memory on packed keys."""
