"""Variants of a STEP file (ISO 10303-21), from which OpenCASCADE tells what gmsh does not pass on:
the file's unit, and the name of each body in a part that has several."""

import functools
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from urllib.parse import unquote

from .solids import Name

_STRING = r"'(?:[^']|'')*+'"
_COMMENT = re.compile(rf"({_STRING})|/\*.*?\*/", re.DOTALL)
_RECORD = re.compile(rf"#(\d+)\s*=\s*((?:{_STRING}|[^;']++)*+);")
_SOLIDS = ("MANIFOLD_SOLID_BREP", "BREP_WITH_VOIDS", "FACETED_BREP")
_OTHER_SOLIDS = ("TESSELLATED_SOLID", "CSG_SOLID", "EXTRUDED_AREA_SOLID", "REVOLVED_AREA_SOLID")
_BODIES = (*_SOLIDS, "SHELL_BASED_SURFACE_MODEL")
_NAMED = ("PRODUCT", "NEXT_ASSEMBLY_USAGE_OCCURRENCE")
# gmsh joins names with / and adds a material after &, so these are written as in a URL.
_ESCAPES = str.maketrans({"%": "%25", "/": "%2F", "&": "%26"})
_BODY = "%body"  # the name of an instance that stands for a body, and the start of its product's
_AUTOMATIC = re.compile(r"(NAUO)?\d*|=>\[[\d:]*\]|NONE")  # names that say nothing


@dataclass(frozen=True)
class _Body:
    """The numbers of a body's record, of the representation that is its `holder`, of the `context`
    with its units, and of its part's product definition and main representation."""

    number: int
    holder: int
    context: int
    part: int
    part_shape: int


class StepText:
    """`records` has each entity's text by its number."""

    def __init__(self, content: bytes) -> None:
        text = content.decode("latin-1").replace("\r", "").replace("\n", "")
        text = _COMMENT.sub(lambda found: found[1] or "", text)
        first = _RECORD.search(text, max(text.find("ENDSEC"), 0))
        start = first.start() if first else len(text)
        self._header = text[:start]
        self.records = {int(found[1]): found[2] for found in _RECORD.finditer(text, start)}
        self._kinds = {n: record.partition("(")[0].strip() for n, record in self.records.items()}
        self._numbers = itertools.count(max(self.records, default=0) + 1)

    @property
    def solid_count(self) -> int:
        """Each counts once, however many instances it has."""
        return len(self._of_kind(*_SOLIDS, *_OTHER_SOLIDS))

    @property
    def other_files(self) -> list[str]:
        """The STEP files in which it says that some of its parts are."""
        records = (self.records[number] for number in self._of_kind("DOCUMENT_FILE"))
        names = (name[1:-1] for record in records for name in re.findall(_STRING, record))
        return sorted({name for name in names if name.lower().endswith((".stp", ".step"))})

    @property
    def states_unit(self) -> bool:
        return any("LENGTH_UNIT" in self.records[n] for n in self._with_all_used(self._contexts))

    def with_unit_points(self) -> bytes:
        """A file that has only the point (1, 0, 0), once in the units of each part."""
        records = {number: self.records[number] for number in self._with_all_used(self._contexts)}
        for context in self._contexts:
            point = self._add(records, "CARTESIAN_POINT('',(1.,0.,0.))")
            points = self._add(records, f"GEOMETRIC_SET('',(#{point}))")
            shape = self._add(records, f"SHAPE_REPRESENTATION('',(#{points}),#{context})")
            self._add_part(records, "''", shape)
        return self._written(records)

    def with_bodies_as_parts(self) -> bytes:
        """The same shapes, with each body a component of its part. `name_from` reads the labels
        that gmsh gives them."""
        records = dict(self.records)
        for number in self._of_kind(*_NAMED):
            records[number] = records[number].translate(_ESCAPES)
        origin = self._add(records, "CARTESIAN_POINT('',(0.,0.,0.))")
        axes = self._add(records, f"AXIS2_PLACEMENT_3D('',#{origin},$,$)")
        for body in self._bodies():
            holder = records[body.holder]
            records[body.holder] = re.sub(rf"#{body.number}\b", f"#{axes}", holder)
            name = (re.findall(_STRING, self.records[body.number]) or ["''"])[0]
            items = f"(#{axes},#{body.number})"
            shape = self._add(records, f"SHAPE_REPRESENTATION('',{items},#{body.context})")
            child = self._add_part(records, f"'{_BODY}{name[1:].translate(_ESCAPES)}", shape)
            usage = f"NEXT_ASSEMBLY_USAGE_OCCURRENCE('','{_BODY}','',#{body.part},#{child},$)"
            placed = f"PRODUCT_DEFINITION_SHAPE('','',#{self._add(records, usage)})"
            identity = self._add(records, f"ITEM_DEFINED_TRANSFORMATION('','',#{axes},#{axes})")
            relation = (
                f"(REPRESENTATION_RELATIONSHIP('','',#{shape},#{body.part_shape})"
                f"REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION(#{identity})"
                "SHAPE_REPRESENTATION_RELATIONSHIP())"
            )
            ends = f"#{self._add(records, relation)},#{self._add(records, placed)}"
            self._add(records, f"CONTEXT_DEPENDENT_SHAPE_REPRESENTATION({ends})")
        return self._written(records)

    @functools.cached_property
    def _contexts(self) -> list[int]:
        """Those that give the shapes their units."""
        of_bodies = {body.context for body in self._bodies()}
        assigning = (n for n, text in self.records.items() if "GLOBAL_UNIT_ASSIGNED" in text)
        return sorted(of_bodies or assigning)

    def _bodies(self) -> Iterator[_Body]:
        linked: dict[int, set[int]] = {}
        for number in self._of_kind("SHAPE_REPRESENTATION_RELATIONSHIP"):
            for end in self._used_by(number):
                linked.setdefault(end, set()).update(self._used_by(number))
        for number in self._of_kind("SHAPE_DEFINITION_REPRESENTATION"):
            ends = self._used_by(number)
            owners = self._used_by(ends[0]) if len(ends) == 2 else []
            if not owners or not self._kinds[owners[0]].startswith("PRODUCT_DEFINITION"):
                continue
            for holder in sorted(linked.get(ends[1], {ends[1]})):
                items = self._used_by(holder)
                for item in (item for item in items if self._kinds[item] in _BODIES):
                    yield _Body(item, holder, items[-1], owners[0], ends[1])

    def _of_kind(self, *kinds: str) -> list[int]:
        return [number for number, kind in self._kinds.items() if kind in kinds]

    def _used_by(self, number: int) -> list[int]:
        references = re.findall(r"#(\d+)", re.sub(_STRING, "", self.records[number]))
        return [other for other in map(int, references) if other in self.records]

    def _with_all_used(self, numbers: Iterable[int]) -> set[int]:
        found = set(numbers)
        while more := {used for number in found for used in self._used_by(number)} - found:
            found |= more
        return found

    def _add(self, records: dict[int, str], text: str) -> int:
        number = next(self._numbers)
        records[number] = text
        return number

    def _add_part(self, records: dict[int, str], name: str, representation: int) -> int:
        """The result is the number of its product definition."""
        application = self._add(records, "APPLICATION_CONTEXT('')")
        discipline = self._add(records, f"PRODUCT_CONTEXT('',#{application},'mechanical')")
        stage = self._add(records, f"PRODUCT_DEFINITION_CONTEXT('',#{application},'design')")
        product = self._add(records, f"PRODUCT({name},{name},'',(#{discipline}))")
        version = self._add(records, f"PRODUCT_DEFINITION_FORMATION('','',#{product})")
        definition = self._add(records, f"PRODUCT_DEFINITION('','',#{version},#{stage})")
        shape = self._add(records, f"PRODUCT_DEFINITION_SHAPE('','',#{definition})")
        self._add(records, f"SHAPE_DEFINITION_REPRESENTATION(#{shape},#{representation})")
        return definition

    def _written(self, records: dict[int, str]) -> bytes:
        lines = [self._header, *(f"#{number}={text};" for number, text in records.items())]
        return "\n".join([*lines, "ENDSEC;", "END-ISO-10303-21;\n"]).encode("latin-1")


def name_from(label: str) -> Name:
    """gmsh's label is Shapes/PRODUCT/INSTANCE/PRODUCT and so on, with any material after it."""
    steps = label.partition(" &")[0].split("/")[1:]
    body = []
    if steps[-2:-1] == [_BODY]:
        body = [steps[-1].removeprefix(_BODY)]
        steps = steps[:-2]
    steps = [unquote(step).strip() for step in steps]
    body = [unquote(name).strip() for name in body if not _AUTOMATIC.fullmatch(name.strip())]
    path, shown = steps[:1], []
    for instance, product in zip(steps[1::2], steps[2::2], strict=False):
        instances = [] if _AUTOMATIC.fullmatch(instance) else [instance]
        path += [*instances, product]
        shown += [*(name for name in instances if not name.startswith(product)), product]
    part = path[-1:]
    body = [name for name in body if name not in part]
    return Name((*path, *body), (*part, *body), "/".join([*(shown or part), *body]))
