"""Carry out a planned call, round by round, and store what it has bought."""
