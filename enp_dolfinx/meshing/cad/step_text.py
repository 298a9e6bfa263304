"""Variants of a STEP file (ISO 10303-21), from which OpenCASCADE tells what gmsh does not pass on:
the file's unit, and the name of each body in a part that has several.

A STEP file is a list of records such as `#12=PRODUCT('Felt','Felt','',(#7));`. Each has a number
and a type, and refers to others by their numbers.
"""

import functools
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from urllib.parse import unquote

from .solids import Name

_Records = dict[int, str]  # the text of each record, by its number

_STRING = r"'(?:[^']|'')*+'"
_STRING_OR_COMMENT = re.compile(rf"(?P<string>{_STRING})|/\*.*?\*/", re.DOTALL)
_RECORD = re.compile(rf"#(?P<number>\d+)\s*=\s*(?P<text>(?:{_STRING}|[^;']++)*+);")
_BREP_SOLID_TYPES = ("MANIFOLD_SOLID_BREP", "BREP_WITH_VOIDS", "FACETED_BREP")
_OTHER_SOLID_TYPES = (
    "TESSELLATED_SOLID",
    "CSG_SOLID",
    "EXTRUDED_AREA_SOLID",
    "REVOLVED_AREA_SOLID",
)
_BODY_TYPES = (*_BREP_SOLID_TYPES, "SHELL_BASED_SURFACE_MODEL")
_TYPES_NAMED_IN_LABELS = ("PRODUCT", "NEXT_ASSEMBLY_USAGE_OCCURRENCE")
# gmsh joins names with / and adds a material after &, so these are written as in a URL.
_ESCAPES = str.maketrans({"%": "%25", "/": "%2F", "&": "%26"})
# The name of an instance that stands for a body, and the start of its product's name.
_BODY_MARKER = "%body"
_AUTOMATIC_NAME = re.compile(r"(NAUO)?\d*|=>\[[\d:]*\]|NONE")  # names that say nothing


@dataclass(frozen=True)
class _Body:
    """The numbers of the records that make up one body of a part.

    Attributes:
        number: The body itself.
        representation: The shape representation that lists it among its items.
        context: That representation's context, which has the units.
        part_definition: The part's product definition.
        part_representation: The part's main shape representation.
    """

    number: int
    representation: int
    context: int
    part_definition: int
    part_representation: int


class StepText:
    """The records of a STEP file."""

    def __init__(self, content: bytes) -> None:
        text = content.decode("latin-1").replace("\r", "").replace("\n", "")
        # Comments are dropped. Strings are matched too, as they may hold what looks like one.
        text = _STRING_OR_COMMENT.sub(lambda match: match["string"] or "", text)
        end_of_header_section = max(text.find("ENDSEC"), 0)
        first_record = _RECORD.search(text, end_of_header_section)
        start_of_records = first_record.start() if first_record else len(text)
        self._header = text[:start_of_records]
        self._records: _Records = {
            int(match["number"]): match["text"]
            for match in _RECORD.finditer(text, start_of_records)
        }
        self._types = {
            number: record.partition("(")[0].strip() for number, record in self._records.items()
        }
        self._unused_numbers = itertools.count(max(self._records, default=0) + 1)

    @property
    def solid_count(self) -> int:
        """The number of solids. Each counts once, however many instances it has."""
        return len(self._numbers_of_type(*_BREP_SOLID_TYPES, *_OTHER_SOLID_TYPES))

    @property
    def other_files(self) -> list[str]:
        """The names of the STEP files in which this one says that some of its parts are."""
        names = set()
        for number in self._numbers_of_type("DOCUMENT_FILE"):
            for quoted in re.findall(_STRING, self._records[number]):
                name = quoted[1:-1]
                if name.lower().endswith((".stp", ".step")):
                    names.add(name)
        return sorted(names)

    @property
    def states_unit(self) -> bool:
        """Whether the file gives its shapes a unit of length."""
        numbers = self._with_all_references(self._unit_contexts)
        return any("LENGTH_UNIT" in self._records[number] for number in numbers)

    def with_unit_points(self) -> bytes:
        """The content of a file that has only the point (1, 0, 0), once in each part's units."""
        needed_numbers = self._with_all_references(self._unit_contexts)
        records = {number: self._records[number] for number in needed_numbers}
        for context in self._unit_contexts:
            point = self._add_record(records, "CARTESIAN_POINT('',(1.,0.,0.))")
            point_set = self._add_record(records, f"GEOMETRIC_SET('',(#{point}))")
            representation = self._add_record(
                records, f"SHAPE_REPRESENTATION('',(#{point_set}),#{context})"
            )
            self._add_part(records, "''", representation)
        return self._file_content(records)

    def with_bodies_as_parts(self) -> bytes:
        """The content of a file with the same shapes, in which each body is a component of its
        part. `name_from_label` reads the labels that gmsh gives them."""
        records = dict(self._records)
        for number in self._numbers_of_type(*_TYPES_NAMED_IN_LABELS):
            records[number] = records[number].translate(_ESCAPES)
        origin = self._add_record(records, "CARTESIAN_POINT('',(0.,0.,0.))")
        axes = self._add_record(records, f"AXIS2_PLACEMENT_3D('',#{origin},$,$)")
        for body in self._bodies():
            self._make_component(records, body, axes)
        return self._file_content(records)

    def _make_component(self, records: _Records, body: _Body, axes: int) -> None:
        """Move a body into a new part that has its name, and place that in the body's old part.
        `axes` is the number of a placement at the origin."""
        # The axes take the body's place in the list of items that held it.
        old_holder = records[body.representation]
        records[body.representation] = re.sub(rf"#{body.number}\b", f"#{axes}", old_holder)

        strings = re.findall(_STRING, self._records[body.number])
        body_name = strings[0][1:-1] if strings else ""
        part_name = f"'{_BODY_MARKER}{body_name.translate(_ESCAPES)}'"
        representation = self._add_record(
            records, f"SHAPE_REPRESENTATION('',(#{axes},#{body.number}),#{body.context})"
        )
        new_part = self._add_part(records, part_name, representation)

        instance = self._add_record(
            records,
            f"NEXT_ASSEMBLY_USAGE_OCCURRENCE('','{_BODY_MARKER}','',"
            f"#{body.part_definition},#{new_part},$)",
        )
        identity = self._add_record(records, f"ITEM_DEFINED_TRANSFORMATION('','',#{axes},#{axes})")
        placement = self._add_record(
            records,
            f"(REPRESENTATION_RELATIONSHIP('','',#{representation},#{body.part_representation})"
            f"REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION(#{identity})"
            "SHAPE_REPRESENTATION_RELATIONSHIP())",
        )
        instance_shape = self._add_record(records, f"PRODUCT_DEFINITION_SHAPE('','',#{instance})")
        self._add_record(
            records, f"CONTEXT_DEPENDENT_SHAPE_REPRESENTATION(#{placement},#{instance_shape})"
        )

    @functools.cached_property
    def _unit_contexts(self) -> list[int]:
        """The numbers of the contexts that give the bodies their units. With no body, those of all
        the contexts that assign units."""
        contexts = {body.context for body in self._bodies()}
        if contexts:
            return sorted(contexts)
        return sorted(
            number for number, record in self._records.items() if "GLOBAL_UNIT_ASSIGNED" in record
        )

    def _bodies(self) -> Iterator[_Body]:
        """Yield the bodies of each part. They are among the items of the part's main shape
        representation, or of one that is related to it."""
        related = self._related_representations()
        for part_definition, main_representation in self._parts():
            for representation in sorted(related.get(main_representation, {main_representation})):
                references = self._references(representation)  # its items, and then its context
                for item in references:
                    if self._types[item] in _BODY_TYPES:
                        yield _Body(
                            number=item,
                            representation=representation,
                            context=references[-1],
                            part_definition=part_definition,
                            part_representation=main_representation,
                        )

    def _parts(self) -> Iterator[tuple[int, int]]:
        """Yield the numbers of each part's product definition and main shape representation."""
        for number in self._numbers_of_type("SHAPE_DEFINITION_REPRESENTATION"):
            references = self._references(number)
            if len(references) != 2:
                continue
            shape_definition, representation = references
            owners = self._references(shape_definition)
            if owners and self._types[owners[0]].startswith("PRODUCT_DEFINITION"):
                yield owners[0], representation

    def _related_representations(self) -> dict[int, set[int]]:
        """Map each shape representation that is related to others to itself and those others."""
        related: dict[int, set[int]] = {}
        for number in self._numbers_of_type("SHAPE_REPRESENTATION_RELATIONSHIP"):
            representations = self._references(number)
            for representation in representations:
                related.setdefault(representation, set()).update(representations)
        return related

    def _numbers_of_type(self, *types: str) -> list[int]:
        return [number for number, record_type in self._types.items() if record_type in types]

    def _references(self, number: int) -> list[int]:
        """The numbers of the existing records that a record refers to, in its order."""
        without_strings = re.sub(_STRING, "", self._records[number])
        references = map(int, re.findall(r"#(\d+)", without_strings))
        return [reference for reference in references if reference in self._records]

    def _with_all_references(self, numbers: Iterable[int]) -> set[int]:
        """The numbers of these records, and of all that they refer to, directly or not."""
        reached = set(numbers)
        while True:
            referenced = {reference for number in reached for reference in self._references(number)}
            newly_reached = referenced - reached
            if not newly_reached:
                return reached
            reached |= newly_reached

    def _add_record(self, records: _Records, text: str) -> int:
        """Add a record to `records`, and return its new number."""
        number = next(self._unused_numbers)
        records[number] = text
        return number

    def _add_part(self, records: _Records, quoted_name: str, representation: int) -> int:
        """Add the records of a part that has this shape representation. Returns the number of its
        product definition."""
        add = functools.partial(self._add_record, records)
        application = add("APPLICATION_CONTEXT('')")
        discipline = add(f"PRODUCT_CONTEXT('',#{application},'mechanical')")
        stage = add(f"PRODUCT_DEFINITION_CONTEXT('',#{application},'design')")
        product = add(f"PRODUCT({quoted_name},{quoted_name},'',(#{discipline}))")
        version = add(f"PRODUCT_DEFINITION_FORMATION('','',#{product})")
        definition = add(f"PRODUCT_DEFINITION('','',#{version},#{stage})")
        shape = add(f"PRODUCT_DEFINITION_SHAPE('','',#{definition})")
        add(f"SHAPE_DEFINITION_REPRESENTATION(#{shape},#{representation})")
        return definition

    def _file_content(self, records: _Records) -> bytes:
        """A whole file, with this one's header and these records."""
        record_lines = [f"#{number}={text};" for number, text in records.items()]
        lines = [self._header, *record_lines, "ENDSEC;", "END-ISO-10303-21;\n"]
        return "\n".join(lines).encode("latin-1")


def name_from_label(label: str) -> Name:
    """Read the label that gmsh gives a shape of the file from `StepText.with_bodies_as_parts`.

    The label is Shapes/PRODUCT/INSTANCE/PRODUCT and so on, with any material after " &".
    """
    without_material, _, _ = label.partition(" &")
    _, *steps = without_material.split("/")
    body_names = []
    ends_with_body = len(steps) >= 2 and steps[-2] == _BODY_MARKER
    if ends_with_body:
        escaped_name = steps[-1].removeprefix(_BODY_MARKER)
        steps = steps[:-2]
        if not _AUTOMATIC_NAME.fullmatch(escaped_name.strip()):
            body_names.append(unquote(escaped_name).strip())
    steps = [unquote(step).strip() for step in steps]

    path = steps[:1]  # the outermost product, which all shapes share, is not shown
    shown_steps = []
    for instance, product in zip(steps[1::2], steps[2::2], strict=False):
        if not _AUTOMATIC_NAME.fullmatch(instance):
            path.append(instance)
            if not instance.startswith(product):
                shown_steps.append(instance)
        path.append(product)
        shown_steps.append(product)

    part_names = path[-1:]  # none if the label has no product
    body_names = [name for name in body_names if name not in part_names]
    if not shown_steps:
        shown_steps = part_names
    return Name(
        path=(*path, *body_names),
        innermost=(*part_names, *body_names),
        shown="/".join([*shown_steps, *body_names]),
    )
