"""The distance of a parity matrix: the fewest columns that pass every check and flip a logical."""
