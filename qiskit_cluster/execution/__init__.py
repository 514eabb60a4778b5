"""From fragments and numbers of shots to outcomes. Only this package knows Runtime and Aer."""
