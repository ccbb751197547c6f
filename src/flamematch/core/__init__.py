"""The types that every layer shares. They import no other layer."""
