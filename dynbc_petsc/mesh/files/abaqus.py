"""Abaqus input files: element sets, surfaces and node sets become regions and boundary parts.

meshio cannot serve here: it knows no surfaces, instances or heat-transfer elements, and keeps only the last *NODE card.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from .abaqus_cards import read_cards
from .abaqus_deck import NUMBERS_PER_INSTANCE, Deck, NamedSet
from .arrays import join
from .raw import FACE_SHAPES, Block, ElementSet, Numbering, RawMesh


def read_abaqus(path: Path) -> RawMesh:
    cards = read_cards(path)
    deck = Deck(cards)
    if not deck.points:
        raise InputError("there is no *NODE card; this is not an Abaqus mesh")
    nodes = Numbering(join(deck.node_keys))
    elements = Numbering(join([keys for _, keys, _ in deck.elements]))
    for noun, numbering in (("node", nodes), ("element", elements)):
        if len(numbering.repeated):
            raise InputError(f"{noun} {numbering.repeated[0] % NUMBERS_PER_INSTANCE} is defined twice")
    mesh = RawMesh(np.concatenate(deck.points))
    for shape, keys, node_keys in deck.elements:
        mesh.add(shape, nodes.find(node_keys), keys % NUMBERS_PER_INSTANCE)
    if any(card.keyword == "ELEMENT" and "CAX" in card.options["TYPE"].upper() for card in cards):
        mesh.notes.append("the axisymmetric elements are read as plane cells")
    if any(card.keyword in ("TIE", "EQUATION", "MPC") for card in cards):
        mesh.notes.append("constraints (*TIE, *EQUATION, *MPC) are ignored")

    cell_blocks = [block for block in mesh.blocks if block.shape.dimension == mesh.dimension]
    element_sets = {named.name.upper(): _element_set(mesh, named, elements) for named in _visible(deck, "ELSET")}
    surfaces = {named.name.upper(): _surface(mesh, cell_blocks, named, elements) for named in _visible(deck, "SURFACE")}
    mesh.sets += [*element_sets.values(), *surfaces.values()]
    for named in _visible(deck, "NSET"):
        chosen = np.zeros(len(mesh.points) + 1, bool)  # the last entry takes the nodes that do not exist
        chosen[nodes.find(join(named.members[""]))] = True
        namesake = element_sets.get(named.name.upper())
        if named.name.upper() not in surfaces and not (namesake and _is_redundant(mesh, chosen, namesake)):
            mesh.sets.append(ElementSet(named.name, None, _faces_within(mesh, cell_blocks, chosen), implied=True))
    return mesh


def _visible(deck: Deck, kind: str) -> list[NamedSet]:
    """The sets that the user named. Those of one name in several instances are one."""
    merged: dict[str, NamedSet] = {}
    for (own_kind, _, name), named in deck.sets.items():
        if own_kind == kind and not named.internal:
            union = merged.setdefault(name, NamedSet(named.name, internal=False))
            for face, keys in named.members.items():
                union.members.setdefault(face, []).extend(keys)
    return list(merged.values())


def _found(mesh: RawMesh, name: str, keys: list[np.ndarray], elements: Numbering) -> np.ndarray:
    found = elements.find(join(keys))
    if (found < 0).any():
        mesh.notes.append(f"the set '{name}' lists {(found < 0).sum()} elements that the file does not define")
    return found[found >= 0]


def _element_set(mesh: RawMesh, named: NamedSet, elements: Numbering) -> ElementSet:
    from_gmsh = re.fullmatch(r"Physical(?:Line|Curve|Surface|Volume)([0-9]{1,10})", named.name)
    number = int(from_gmsh[1]) if from_gmsh else None
    return ElementSet(named.name, number, _found(mesh, named.name, named.members[""], elements))


def _surface(mesh: RawMesh, cell_blocks: list[Block], named: NamedSet, elements: Numbering) -> ElementSet:
    """Add a surface's faces as elements. With no face given, it means all outer faces of its cells."""
    faces = []
    for label, keys in named.members.items():
        owners = _found(mesh, named.name, keys, elements)
        faces.append(np.setdiff1d(owners, join([block.elements for block in cell_blocks])))  # shells on solids
        for block in cell_blocks:
            chosen = np.isin(block.elements, owners)
            sides = {f"{letter}{n}": face for n, face in enumerate(block.shape.faces, 1) for letter in "SE"}
            if not chosen.any() or label in ("SPOS", "SNEG"):
                continue
            if label and label not in sides:
                raise InputError(f"the surface '{named.name}' names the face {label}, which {block.shape.plural} lack")
            for face in [sides[label]] if label else block.shape.faces:
                faces.append(mesh.add(FACE_SHAPES[len(face)], block.corners[chosen][:, face], block.labels[chosen]))
    return ElementSet(named.name, None, join(faces), implied="" in named.members)


def _is_redundant(mesh: RawMesh, chosen: np.ndarray, namesake: ElementSet) -> bool:
    """Whether the element set of a node set's name is a part already, or a region that the nodes only repeat."""
    members = [(block.shape, block.corners[np.isin(block.elements, namesake.elements)]) for block in mesh.blocks]
    is_part = any(len(corners) and shape.dimension == mesh.dimension - 1 for shape, corners in members)
    return is_part or all(chosen[corners].all() for _, corners in members)


def _faces_within(mesh: RawMesh, cell_blocks: list[Block], chosen: np.ndarray) -> np.ndarray:
    """Add as elements the faces of cells that have all their corners among the chosen nodes."""
    faces = []
    for block in cell_blocks:
        corner_chosen = chosen[block.corners]
        for face in block.shape.faces:
            within = corner_chosen[:, face].all(axis=1)
            faces.append(mesh.add(FACE_SHAPES[len(face)], block.corners[within][:, face], block.labels[within]))
    return join(faces)
