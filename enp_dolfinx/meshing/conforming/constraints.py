"""What has to stay where it is, while the nodes of a mesh move onto a level set."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers, number_equal_rows
from ..whole import WholeMesh
from .level_sets import LevelSet
from .selections import Selection

ON_LEVEL_SET_TOLERANCE = 1e-3  # of an edge's length: a vertex this near is taken to lie on it


@dataclass(frozen=True)
class Constraints:
    """What no move may change, besides the walls.

    Attributes:
        level_sets: The surfaces of all selections. A node that lies on one has to stay on it.
        facet_labels, cell_labels: By drawn outer facet, and by drawn cell. The borders between
            those whose labels differ have to stay.
    """

    level_sets: Sequence[LevelSet]
    facet_labels: Integers
    cell_labels: Integers

    @staticmethod
    def of(
        selections: Sequence[Selection], facet_tags: Integers, cell_tags: Integers
    ) -> "Constraints":
        """Keep the outlines of the selections, the borders of the mesh's groups, and those of the
        elements that a place leaves to another. The tags are those of the drawn elements."""
        level_sets = []
        for selection in selections:
            level_sets += selection.level_sets
        on_facets = [selection for selection in selections if selection.is_on_boundary]
        on_cells = [selection for selection in selections if not selection.is_on_boundary]
        return Constraints(
            level_sets=list(dict.fromkeys(level_sets)),
            facet_labels=_label_elements(facet_tags, on_facets),
            cell_labels=_label_elements(cell_tags, on_cells),
        )

    def interface_facets(self, mesh: WholeMesh) -> Integers:
        """Return the vertices of the inner facets between simplices with different labels."""
        sides = mesh.corners[:, mesh.topology[-2]].reshape(-1, mesh.dimension)
        side_labels = self.cell_labels[mesh.regions].repeat(mesh.dimension + 1)
        facet_of_side = number_equal_rows(sides)
        highest_labels = np.zeros(len(sides), np.int64)
        np.maximum.at(highest_labels, facet_of_side, side_labels)
        # This lists each such facet once, from the cell with the lower label.
        return np.asarray(sides[side_labels < highest_labels[facet_of_side]])


def _label_elements(tags: Integers, selections: Sequence[Selection]) -> Integers:
    """Return a label that the drawn elements share if they have the same tag, and the same
    selections exclude them."""
    traits = np.column_stack([tags, *(selection.is_excluded for selection in selections)])
    _, labels = np.unique(traits, axis=0, return_inverse=True)
    return labels


def projections_onto(directions: Floats) -> Floats:
    """Return the matrix that projects onto each unit vector: its outer product with itself."""
    return directions[:, None] * directions[..., None]
