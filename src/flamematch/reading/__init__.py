"""The one reading layer: files and tables in, typed columns and tidy values out."""
