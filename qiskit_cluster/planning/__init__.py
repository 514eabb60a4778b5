"""From a circuit and its terms to a plan."""
