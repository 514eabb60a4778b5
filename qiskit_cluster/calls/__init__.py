"""Import paths that earlier releases documented, kept for the programs that use them."""
