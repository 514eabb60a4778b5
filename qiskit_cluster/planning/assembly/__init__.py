"""Turn circuits whose cuts are marked into fragments, and price the result."""
