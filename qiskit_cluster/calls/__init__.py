"""What the primitives share: the input boundary, a call's set-up and name, and its job."""
