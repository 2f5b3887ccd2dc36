"""The local model: the problem near one design, in the user's own values. Begin at model.py.

It shares no scale, curvature or tolerance with any method. The explanation of a result (explaining/) and the
outside check (solving/checking/) both read it.
"""
