"""The outside check. Begin at check.py."""
