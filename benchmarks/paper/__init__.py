"""Full-size reproductions of the paper; docs/reproductions.md has their results."""
