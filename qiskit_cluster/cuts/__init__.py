"""The kinds of cut, one module for each, and the marks that name them in a circuit."""
