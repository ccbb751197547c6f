"""What differs between DuckDB, PostgreSQL and Spark."""
