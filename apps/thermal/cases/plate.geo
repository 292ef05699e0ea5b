// A plate of 0.6 x 1 m.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.6, 1};
Physical Surface("plate") = {1};
Physical Curve("base") = {1};
Physical Curve("cooled") = {2, 3};
Mesh.MeshSizeMax = 0.2;
