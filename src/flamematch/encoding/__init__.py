"""From the columns of a table to roles and category codes, decided once for every engine."""
