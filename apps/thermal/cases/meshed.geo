// The board of buried.geo, with its copper as a volume of its own.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 50, 50, 0.8};
Box(2) = {0, 0, 0.8, 50, 50, 0.035};
Box(3) = {0, 0, 0.835, 50, 50, 0.8};
Rectangle(30) = {0, 0, 1.635, 5, 5};
BooleanFragments{Volume{1:3}; Delete;}{Surface{30}; Delete;}

e = 0.01;
Physical Volume("board") = {1, 3};
Physical Volume("copper") = {2};
Physical Surface("bottom") = Surface In BoundingBox{-e, -e, -e, 51, 51, e};
Physical Surface("top") = Surface In BoundingBox{-e, -e, 1.635 - e, 51, 51, 2};
Physical Surface("chip") = Surface In BoundingBox{-e, -e, 1.635 - e, 5 + e, 5 + e, 2};
Mesh.MeshSizeMax = 8;
