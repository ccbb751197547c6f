"""A result as people read it: the summary, its text, the plots and the report."""
