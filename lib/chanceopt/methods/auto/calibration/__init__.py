"""Designs for new data. Begin with layer.py."""
