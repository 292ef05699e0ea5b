"""Abaqus input files: element sets, surfaces and node sets become regions and boundary parts.

meshio cannot serve here: it knows no surfaces, instances or heat-transfer elements, and keeps only the last *NODE card.
"""

import re
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from ..importing.arrays import join
from ..importing.raw import ElementSet, Numbering, RawMesh
from .abaqus_cards import read_cards
from .abaqus_deck import NUMBERS_PER_INSTANCE, Deck, NamedSet

AXISYMMETRIC_NOTE = "the axisymmetric elements are read as plane cells; for the whole body set mesh.axisymmetric = true"
"""A case that has this key is spared the note."""


def read(path: Path) -> RawMesh:
    cards = read_cards(path)
    deck = Deck(cards)
    if not deck.points:
        raise InputError("there is no *NODE card; this is not an Abaqus mesh")
    nodes = Numbering(join(deck.node_keys), "node", NUMBERS_PER_INSTANCE)
    elements = Numbering(join([keys for _, keys, _ in deck.elements]), "element", NUMBERS_PER_INSTANCE)
    mesh = RawMesh(np.concatenate(deck.points))
    for shape, keys, node_keys in deck.elements:
        own_nodes = nodes.find(node_keys) if node_keys.size else np.zeros((len(keys), 1), np.int64)
        mesh.add(shape, own_nodes, keys % NUMBERS_PER_INSTANCE)
    if any(card.keyword == "ELEMENT" and "CAX" in card.options["TYPE"].upper() for card in cards):
        mesh.notes.append(AXISYMMETRIC_NOTE)
    if any(card.keyword in ("TIE", "EQUATION", "MPC") for card in cards):
        mesh.notes.append("constraints (*TIE, *EQUATION, *MPC) are ignored")

    for named in _visible(deck, "ELSET"):
        from_gmsh = re.fullmatch(r"Physical(?:Line|Curve|Surface|Volume)([0-9]{1,10})", named.name)
        members = _found(mesh, named.name, named.members[""], elements)
        mesh.sets.append(ElementSet(named.name, int(from_gmsh[1]) if from_gmsh else None, members))
    mesh.sets += [_surface(mesh, named, elements) for named in _visible(deck, "SURFACE")]
    for named in _visible(deck, "NSET"):
        mesh.add_node_set(named.name, nodes.find(join(named.members[""])))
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
    if ((found := elements.find(join(keys))) < 0).any():
        mesh.notes.append(f"the set '{name}' lists {(found < 0).sum()} elements that the file does not define")
    return found[found >= 0]


def _surface(mesh: RawMesh, named: NamedSet, elements: Numbering) -> ElementSet:
    """Add a surface's faces as elements. With no face given, it means all outer faces of its cells."""
    faces, cell_blocks = [], mesh.blocks_of(mesh.dimension)
    for label, keys in named.members.items():
        owners = _found(mesh, named.name, keys, elements)
        faces.append(np.setdiff1d(owners, join([block.elements for block in cell_blocks])))  # shells on solids
        for block in cell_blocks:
            if not (chosen := np.isin(block.elements, owners)).any() or label in ("SPOS", "SNEG"):
                continue
            sides = {f"{letter}{n}": face for n, face in enumerate(block.shape.faces, 1) for letter in "SE"}
            if label and label not in sides:
                raise InputError(f"the surface '{named.name}' names the face {label}, which {block.shape.plural} lack")
            faces += [mesh.add_faces(block, chosen, face) for face in ([sides[label]] if label else block.shape.faces)]
    return ElementSet(named.name, None, join(faces), implied="" in named.members)
