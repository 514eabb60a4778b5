"""What the primitives return."""
