"""Rebuilds the FLAME paper (Wang et al., JMLR 2021) with flamematch."""
