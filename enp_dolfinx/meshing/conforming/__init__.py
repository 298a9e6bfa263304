"""Makes a mesh follow the edge of each `where`, and each step of a field.

The words used here:

- A place is where a condition holds: a boundary or a region with a `where`, or one side of a step.
- Its elements are the mesh's outer facets if it lies on the boundary, and otherwise the cells.
- Its outline is what the manual calls its edge. Here an edge is always one of the mesh.
- The outline is made of level sets, the smooth surfaces on which some expression is 0.
- A drawn element is one of the mesh as the user gave it, before any cut.
- A measure is a length, an area or a volume, as suits the element.
"""
