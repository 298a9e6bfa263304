"""A place that a case names, and how well a mesh fits it."""

from dataclasses import dataclass

from ...diagnostics import Diagnostic
from ...values.conditions import Condition
from ...values.text import format_percent
from ..frame import Frame
from ..grading.surface import Mask
from .selections import Selection


@dataclass(frozen=True)
class Place:
    """A condition whose outline the mesh is to follow.

    Attributes:
        key: The key in the case that has it.
        name: The name of the boundary or the region. It is empty for the step of a field.
        frame: It gives the condition's coordinates from the mesh's.
        is_on_boundary: Whether it selects outer facets, and not cells.
        within: The tag of the only boundary on which it matters, if there is one.
    """

    key: str
    name: str
    condition: Condition
    frame: Frame
    is_on_boundary: bool
    within: int | None = None

    @property
    def is_step(self) -> bool:
        """Whether it is one side of a field's step, and not a boundary or a region."""
        return not self.name


@dataclass(frozen=True)
class Fit:
    """A place on the mesh as drawn.

    Attributes:
        is_taken: The elements that together come nearest to the place. It is by this rank's outer
            facet, or by its cell with ghosts.
        misfit: The measure that those elements get wrong, over that of the place. For a step, that
            is the measure of its smaller side.
        is_exact: Whether its outline lies between elements everywhere. The misfit cannot tell, as
            a pinhole is a tiny part of a coating.
        loses_detail: Whether one of its comparisons matters only within elements.
        example: A point where its outline cuts through an element, in words.
        diagnostics: The notes on its margins.
    """

    place: Place
    selection: Selection
    is_taken: Mask
    misfit: float = 0.0
    is_exact: bool = True
    loses_detail: bool = False
    example: str = ""
    diagnostics: tuple[Diagnostic, ...] = ()

    def describe_misfit(self, misfit: float) -> str:
        """Return the first sentence of a message that refuses the place for this `misfit`."""
        subject = "a step in it" if self.place.is_step else "its edge"
        fault = f"{subject} cuts through cells, as near {self.example}"
        if self.loses_detail:
            return f"{fault}, where a detail that is smaller than they are would be lost."
        return f"{fault}, so {format_percent(misfit)} of it is misplaced."
