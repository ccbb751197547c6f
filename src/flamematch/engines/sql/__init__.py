"""FLAME-db: one engine in SQL, with a dialect for each database."""
