# Walks a root's tree of bisections from leaf to leaf. A cell knows its edges and faces, and these know their halves,
# so nothing is ever searched for. With a constant number of `corners`, the compiler unrolls all loops.

from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t
from libcpp.vector cimport vector

from ._cells cimport child_of, key_t, level_of, load, parting_level, scramble, side_at, store

cdef struct Vertex:
    uint64_t name
    int32_t older, newer  # The ends of the edge that it halves; for a root's vertex, -1 and its number there.
    uint32_t shapes
    int32_t at_cut  # An ancestor that may reach beyond this rank's leaves has the vertex.

cdef struct Entity:  # An edge or a face. Its two halves follow each other, the one at the older end first.
    int32_t halves  # Or -1.
    int32_t number  # Among those of the leaves, or -1. Once it is split, that of the vertex or edge that splits it.

cdef struct Entities:
    Entity* all
    int32_t* of_leaves
    uint8_t* uses  # 1, or 2 if several leaves have it.
    const uint8_t* children  # See `child_entities`.
    int32_t count, numbered

cdef struct Facet:
    uint64_t key[2]  # In the surface's forest.
    int32_t vertices[3]  # In the order of the surface cell with that key.
    int32_t part, cell, opposite

cdef struct Cell:  # After its own vertices, edges and faces come the new ones of its children.
    int32_t vertices[5]
    int32_t edges[10]
    int32_t faces[9]
    uint8_t support[5]  # For each vertex, the root's vertices that it is a combination of, as bits.
    int tag
    int boundary  # Bit j: the facet opposite vertex j lies on the boundary, and is `facets[j]`.
    Facet facets[4]

cdef struct Walk:
    const uint64_t* keys
    const uint8_t* children
    const uint8_t* child_tags
    const uint8_t* facet_children
    const uint32_t* shapes
    int32_t* cells
    uint8_t* tags
    Vertex* vertices
    vector[Facet]* facets
    Entities edges, faces
    Py_ssize_t leaf, leaves, vertex_count


cdef inline int32_t fresh(Entities* entities) noexcept:
    entities.all[entities.count] = Entity(-1, -1)
    entities.count += 1
    return entities.count - 1


cdef inline void split(Entities* entities, Entity* entity, int32_t by) noexcept:
    entity.halves, entity.number = fresh(entities), by
    fresh(entities)


cdef inline void bisect(Walk* walk, Cell* cell, int corners) noexcept:
    """Find or make what is new in a cell's children."""
    cdef int32_t older = min(cell.vertices[0], cell.vertices[1]), newer = max(cell.vertices[0], cell.vertices[1])
    cdef int flip = cell.vertices[0] > cell.vertices[1], own = corners * (corners - 1) // 2, j
    cdef Entity* edge = walk.edges.all + cell.edges[2 if corners == 3 else 0]
    cdef Entity* face
    cdef uint32_t shapes = 0
    if walk.shapes:
        cell.support[corners] = cell.support[0] | cell.support[1]
        shapes = walk.shapes[cell.support[corners]]
    if edge.halves < 0:
        walk.vertices[walk.vertex_count] = Vertex(scramble(walk.vertices[older].name + walk.vertices[newer].name),
                                                  older, newer, shapes, False)
        split(&walk.edges, edge, walk.vertex_count)
        walk.vertex_count += 1
    cell.vertices[corners] = edge.number
    cell.edges[own], cell.edges[own + 1] = edge.halves + flip, edge.halves + 1 - flip
    if corners == 3:
        cell.edges[5] = fresh(&walk.edges)
    if corners == 4:
        for j in range(2):
            face = walk.faces.all + cell.faces[3 - j]
            if face.halves < 0:
                split(&walk.faces, face, fresh(&walk.edges))
            cell.edges[8 + j] = face.number
            cell.faces[4 + 2 * j], cell.faces[5 + 2 * j] = face.halves + flip, face.halves + 1 - flip
        cell.faces[8] = fresh(&walk.faces)


cdef inline void pass_facets(const Walk* walk, const Cell* cell, int side, Cell* child, int corners) noexcept:
    cdef int j, k, source, half, corner
    cdef const Facet* facet
    for j in range(corners):
        source = walk.children[(2 * cell.tag + side) * corners + j]
        if source == corners and cell.boundary >> (1 - side) & 1:
            child.facets[j] = cell.facets[1 - side]
        elif 2 <= source < corners and cell.boundary >> source & 1:
            facet = &cell.facets[source]
            half, child.facets[j].part = facet.vertices[0] != cell.vertices[side], facet.part
            store(child.facets[j].key, child_of(load(facet.key), half))
            for k in range(corners - 1):
                corner = walk.facet_children[half * (corners - 1) + k]
                child.facets[j].vertices[k] = facet.vertices[corner] if corner < corners - 1 else cell.vertices[corners]
        else:
            continue
        child.boundary |= 1 << j


cdef inline void pick(int32_t* target, const int32_t* source, const uint8_t* table, int rule, int count) noexcept:
    cdef int j
    for j in range(count):
        target[j] = source[table[rule * count + j]]


cdef inline void descend(const Walk* walk, Cell* cell, int side, int corners) noexcept:
    """Put a child of the bisected `cell` after it on the path."""
    cdef Cell* child = cell + 1
    cdef int rule = 2 * cell.tag + side if corners == 4 else side, j
    pick(child.vertices, cell.vertices, walk.children, rule, corners)
    pick(child.edges, cell.edges, walk.edges.children, rule, corners * (corners - 1) // 2)
    if corners == 4:
        pick(child.faces, cell.faces, walk.faces.children, rule, 4)
    if walk.shapes:
        for j in range(corners):
            child.support[j] = cell.support[walk.children[rule * corners + j]]
    child.tag, child.boundary = walk.child_tags[rule], 0
    if cell.boundary:
        pass_facets(walk, cell, side, child, corners)


cdef inline void number(Entities* entities, const int32_t* own, Py_ssize_t leaf, int count) noexcept:
    """In the order of appearance, and without a branch."""
    cdef int32_t found, is_new
    cdef int j
    for j in range(count):
        found = entities.all[own[j]].number
        is_new = found < 0
        found += (entities.numbered + 1) * is_new
        entities.all[own[j]].number = entities.of_leaves[leaf * count + j] = found
        entities.uses[found] = 2 - is_new
        entities.numbered += is_new


cdef inline int emit(Walk* walk, const Cell* cell, int corners) except -1:
    cdef int j
    for j in range(corners):
        walk.cells[walk.leaf * corners + j] = cell.vertices[j]
    number(&walk.edges, cell.edges, walk.leaf, corners * (corners - 1) // 2)
    if corners == 4:
        number(&walk.faces, cell.faces, walk.leaf, 4)
    if cell.boundary:
        for j in range(corners):
            if cell.boundary >> j & 1:
                walk.facets.push_back(cell.facets[j])
                walk.facets.back().cell, walk.facets.back().opposite = walk.leaf, j
    walk.tags[walk.leaf] = cell.tag
    walk.leaf += 1
    return 0


cdef inline int visit(Walk* shared, Cell* path, int corners) except -1:
    """Walk the leaves of the root `path[0]`. `path[l]` is the present leaf's ancestor on the level l."""
    cdef Walk walk = shared[0]  # The compiler knows that no store changes it.
    cdef key_t key = load(walk.keys + 2 * walk.leaf), last
    cdef int level = 0, j, k
    while True:
        for level in range(level, level_of(key)):
            bisect(&walk, path + level, corners)
            descend(&walk, path + level, side_at(key, level + 1), corners)
        emit(&walk, path + level_of(key), corners)
        if walk.leaf == 1 or walk.leaf == walk.leaves:
            for k in range(level_of(key)):
                for j in range(corners):
                    walk.vertices[path[k].vertices[j]].at_cut = True
        if walk.leaf == walk.leaves:
            break
        last, key = key, load(walk.keys + 2 * walk.leaf)
        level = parting_level(last, key)
        if level <= 0:
            break
        descend(&walk, path + level - 1, 1, corners)
    shared[0] = walk
    return 0
