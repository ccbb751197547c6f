"""The natality and census data: downloading, reading, filtering and simulating them."""
