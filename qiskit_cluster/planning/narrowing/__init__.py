"""Ways to make a circuit narrower that need no cut."""
