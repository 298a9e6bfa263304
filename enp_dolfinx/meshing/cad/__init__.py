"""From a CAD file to the joined solids that a case has chosen.

In a flat drawing, a "solid" is a face, and its "faces" are curves.
"""
