"""The loops that alternate execution and reconstruction."""
