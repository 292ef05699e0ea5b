// A bar of 100 x 5 mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 100, 5};
Physical Surface("bar") = {1};
Physical Curve("left") = {4};
Physical Curve("right") = {2};
Mesh.MeshSizeMax = 5;
