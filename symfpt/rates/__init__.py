"""The crossing rates n1, n2 and n_p of any law."""
