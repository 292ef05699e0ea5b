"""Elements, quadrature, spaces, assembly, coupling and transfer between meshes."""
