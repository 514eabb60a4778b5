"""From outcomes to numbers. This package sees arrays, never circuits."""
