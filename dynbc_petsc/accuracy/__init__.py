"""Error control: two solutions of different orders on the same meshes, whose difference estimates the whole error."""
