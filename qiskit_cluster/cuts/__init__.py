"""The mathematics of a cut: two ports and a bond."""
