"""From a CAD file to the joined solids that a case has chosen.

A "solid" is what the user sees, with a number and a name. Its "body" is its entity in gmsh's model.
In a flat drawing, a "solid" is a face, and its "faces" are curves.
"""
