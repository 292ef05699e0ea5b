// A quarter of a board of 100 x 100 x 1.6 mm, with a chip of 10 x 10 mm in the middle of its top.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 50, 50, 1.6};
Rectangle(10) = {0, 0, 1.6, 5, 5};
BooleanFragments{Volume{1}; Delete;}{Surface{10}; Delete;}

e = 0.01;
Physical Volume("board") = Volume{:};
Physical Surface("bottom") = Surface In BoundingBox{-e, -e, -e, 51, 51, e};
Physical Surface("top") = Surface In BoundingBox{-e, -e, 1.6 - e, 51, 51, 2};
Physical Surface("chip") = Surface In BoundingBox{-e, -e, 1.6 - e, 5 + e, 5 + e, 2};
Mesh.MeshSizeMax = 8;
