"""The nodes, elements and sets that Abaqus cards define, with each instance of a part put in its place.

Every instance numbers its nodes and elements by itself, so here a key `base + number` stands for them.
"""

import re
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from ..importing.arrays import join, ranges
from ..importing.raw import LINE, POINT, Shape
from .abaqus_cards import GENERATORS, Card, element_type
from .text import whole

NUMBERS_PER_INSTANCE = 2**32
_LONGEST_RANGE = 10**8
_COMBINATIONS = {"UNION": np.union1d, "INTERSECTION": np.intersect1d, "DIFFERENCE": np.setdiff1d}


@dataclass
class NamedSet:
    """Keys of nodes or elements, by face: "S1" and so on in a surface, else ""."""

    name: str
    internal: bool
    members: dict[str, list[np.ndarray]] = field(default_factory=dict)


class Deck:
    def __init__(self, cards: list[Card]) -> None:
        self.node_keys: list[np.ndarray] = []
        self.points: list[np.ndarray] = []
        self.elements: list[tuple[Shape, np.ndarray, np.ndarray]] = []  # shape, keys, keys of the nodes
        self.sets: dict[tuple[str, int, str], NamedSet] = {}  # by kind, base and upper-case name
        self._bases: dict[str, int] = {}

        parts: dict[str, list[Card]] = {}
        remaining = iter(cards)
        for card in remaining:
            if card.keyword not in ("PART", "INSTANCE"):
                self._read(card, base=0)
                continue
            inner = []
            for inner_card in remaining:
                if inner_card.keyword == f"END {card.keyword}":
                    break
                inner.append(inner_card)
            else:
                raise card.error(f"there is no *END {card.keyword}; the file is truncated")
            if card.keyword == "PART":
                parts[card.required("NAME").upper()] = inner
            elif card.required("PART").upper() in parts:
                self._instantiate(card, parts[card.options["PART"].upper()] + inner)
            else:
                raise card.error(f"there is no part {card.options['PART']}")
        if not self._bases:  # a file of parts with no assembly
            for name, inner in parts.items():
                self._instantiate(Card("INSTANCE", {"NAME": name}, b"", 0, ""), inner)

    def _instantiate(self, instance: Card, cards: list[Card]) -> None:
        name = instance.required("NAME").upper()
        if name in self._bases:
            raise instance.error(f"there are two instances named {name}")
        base = self._bases[name] = (len(self._bases) + 1) * NUMBERS_PER_INSTANCE
        first = len(self.points)
        for card in cards:
            self._read(card, base)
        self.points[first:] = [_placed(points, instance) for points in self.points[first:]]

    def _read(self, card: Card, base: int) -> None:
        if card.keyword == "NODE":
            self._read_nodes(card, base)
        elif card.keyword == "ELEMENT":
            self._read_elements(card, base)
        elif card.keyword in ("NSET", "ELSET"):
            self._read_set(card, base)
        elif card.keyword == "SURFACE":
            self._read_surface(card, base)
        elif card.keyword in GENERATORS and (card.data.strip() or card.options):
            raise card.error("generated or transformed meshes are not supported; export explicit nodes and elements")

    def _read_nodes(self, card: Card, base: int) -> None:
        values = card.numbers(np.float64)
        if re.search(rb",[ \t]*,[ \t]*[-+.\d]", card.data):
            raise card.error("a coordinate is left blank; write 0")
        widths = np.array([len(line.replace(b",", b" ").split()) for line in card.data.split(b"\n")])
        bad = ~np.isin(widths, (0, 3, 4, 7))  # the last three of seven are a normal
        if bad.any():
            raise card.error(f"line {card.line + bad.argmax()} is not a node's number and its 2 or 3 coordinates")
        widths = widths[widths > 0]
        starts = np.cumsum(widths) - widths
        points = np.zeros((len(starts), 3))
        points[:, :2] = values[starts[:, None] + [1, 2]]
        points[widths > 3, 2] = values[starts[widths > 3] + 3]
        system = card.spelled_out(card.options.get("SYSTEM", "R"), ["RECTANGULAR", "CYLINDRICAL", "SPHERICAL"])
        if system == "SPHERICAL":  # the third coordinate is the angle above the x-y plane
            points[:, [0, 2]] = _from_polar(points[:, 0], points[:, 2])
        if system != "RECTANGULAR":
            points[:, :2] = _from_polar(points[:, 0], points[:, 1])
        keys = base + whole(values[starts], f"*NODE on line {card.line} of {card.file}")
        self.node_keys.append(keys)
        self.points.append(points)
        if card.options.get("NSET"):
            self._extend(card, "NSET", base, card.options["NSET"], keys)

    def _read_elements(self, card: Card, base: int) -> None:
        shape, node_count = element_type(card)
        if shape == POINT or card.options["TYPE"][0] in "Bb":  # a beam may have one more node, for its orientation
            words = [word for row in card.rows() for word in row[: 1 + node_count]]
            values = join([self._members(card, "NSET", base, word) for word in words]) - base
        else:
            values = card.numbers(np.int64)
        if len(values) % (1 + node_count):
            raise card.error(f"each element needs a number and {node_count} nodes; the file is truncated or damaged")
        rows = base + values.reshape(-1, 1 + node_count)
        # A quadratic line alone lists its middle node between its ends.
        nodes = rows[:, [1, 3, 2]] if (shape, node_count) == (LINE, 3) else rows[:, 1:]
        self.elements.append((shape, rows[:, 0], nodes))
        if card.options.get("ELSET"):
            self._extend(card, "ELSET", base, card.options["ELSET"], rows[:, 0])

    def _read_set(self, card: Card, base: int) -> None:
        kind, scope = card.keyword, base
        if (instance := card.options.get("INSTANCE")) and self._bases:
            if instance.upper() not in self._bases:
                raise card.error(f"there is no instance {instance}")
            scope = self._bases[instance.upper()]
        if kind == "NSET" and card.options.get("ELSET"):
            chosen = self._members(card, "ELSET", scope, card.options["ELSET"])
            keys = join([nodes[np.isin(own, chosen)].ravel() for _, own, nodes in self.elements])
        elif "GENERATE" in card.options:
            keys = scope + _generated(card)
        elif re.search(rb"[^\d\s,]", card.data):
            keys = join([self._members(card, kind, scope, word) for row in card.rows() for word in row])
        else:
            keys = scope + card.numbers(np.int64)
        self._extend(card, kind, base, card.required(kind), keys)

    def _read_surface(self, card: Card, base: int) -> None:
        name, kind = card.required("NAME"), card.options.get("TYPE", "ELEMENT").upper()
        if "COMBINE" in card.options:
            self._combine(card, base, [word for row in card.rows() for word in row])
        elif "NODE".startswith(kind):
            self._extend(card, "NSET", base, name, join([self._members(card, "NSET", base, r[0]) for r in card.rows()]))
        elif "ELEMENT FACE".startswith(kind):
            for word, face, *_ in (row + [""] for row in card.rows()):
                self._extend(card, "SURFACE", base, name, self._members(card, "ELSET", base, word), face.upper())
        else:  # an analytical surface, which is noted as empty
            self._extend(card, "SURFACE", base, name, join([]))

    def _combine(self, card: Card, base: int, words: list[str]) -> None:
        operation = card.spelled_out(card.required("COMBINE"), list(_COMBINATIONS))
        kind = "SURFACE" if any(("SURFACE", *self._scoped(base, word)) in self.sets for word in words) else "NSET"
        operands = [self._named(card, kind, base, word).members for word in words]
        faces = sorted({face for members in operands for face in members})
        if operation != "UNION" and "" in faces and len(faces) > 1:
            raise card.error(f"for COMBINE={operation}, either all surfaces or none must name their faces")
        for face in faces:
            keys = reduce(_COMBINATIONS[operation], [join(members.get(face, [])) for members in operands])
            self._extend(card, kind, base, card.options["NAME"], keys, face)

    def _scoped(self, base: int, word: str) -> tuple[int, str]:
        """`instance.` may come before a number or a name."""
        instance, _, local = word.upper().partition(".")
        return (self._bases[instance], local) if local and instance in self._bases else (base, word.upper())

    def _named(self, card: Card, kind: str, base: int, word: str) -> NamedSet:
        if (key := (kind, *self._scoped(base, word))) not in self.sets:
            raise card.error(f"there is no {kind} named {word!r}")
        return self.sets[key]

    def _members(self, card: Card, kind: str, base: int, word: str) -> np.ndarray:
        """What a number or the name of a set stands for."""
        scope, name = self._scoped(base, word)
        if re.fullmatch(r"[0-9]{1,10}", name):
            return np.array([scope + int(name)])
        return np.unique(join(self._named(card, kind, base, word).members[""]))

    def _extend(self, card: Card, kind: str, base: int, name: str, keys: np.ndarray, face: str = "") -> None:
        named = self.sets.setdefault((kind, base, name.upper()), NamedSet(name, "INTERNAL" in card.options))
        named.members.setdefault(face, []).append(keys)


def _from_polar(radii: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    return np.column_stack([radii * np.cos(np.radians(degrees)), radii * np.sin(np.radians(degrees))])


def _generated(card: Card) -> np.ndarray:
    rows = [[*row, "1"][:3] for row in card.rows()]
    if not all(len(row) == 3 and all(re.fullmatch(r"0*[1-9][0-9]{0,9}", word) for word in row) for row in rows):
        raise card.error("GENERATE needs a first number, a last number and a step, all positive")
    first, last, step = np.array([[int(word) for word in row] for row in rows], np.int64).reshape(-1, 3).T
    lengths = (last - first) // step + 1
    if (lengths < 1).any() or lengths.sum() > _LONGEST_RANGE:
        raise card.error(f"a range must run upwards, and the set may have at most {_LONGEST_RANGE} members")
    return np.repeat(first, lengths) + np.repeat(step, lengths) * ranges(np.zeros_like(lengths), lengths)


def _placed(points: np.ndarray, instance: Card) -> np.ndarray:
    """Shift the points, then turn them by an angle in degrees about the axis through two points."""
    values = instance.numbers(np.float64)
    if len(values) not in (0, 3, 10):
        raise instance.error("expected a shift of 3 numbers, and perhaps a rotation of 7")
    if len(values):
        points = points + values[:3]
    if len(values) == 10 and values[9] != 0:
        origin, axis, angle = values[3:6], values[6:9] - values[3:6], np.radians(values[9])
        if not axis.any():
            raise instance.error("the two points of the rotation's axis are the same")
        axis, arms = axis / np.linalg.norm(axis), points - origin
        along = np.outer(arms @ axis, axis)
        points = origin + along + np.cos(angle) * (arms - along) + np.sin(angle) * np.cross(axis, arms)
    return points
