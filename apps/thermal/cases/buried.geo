// The board of board.geo in two halves, with a face between them.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 50, 50, 0.8};
Box(2) = {0, 0, 0.8, 50, 50, 0.8};
Rectangle(20) = {0, 0, 1.6, 5, 5};
BooleanFragments{Volume{1, 2}; Delete;}{Surface{20}; Delete;}

e = 0.01;
Physical Volume("board") = Volume{:};
Physical Surface("bottom") = Surface In BoundingBox{-e, -e, -e, 51, 51, e};
Physical Surface("middle") = Surface In BoundingBox{-e, -e, 0.8 - e, 51, 51, 0.8 + e};
Physical Surface("top") = Surface In BoundingBox{-e, -e, 1.6 - e, 51, 51, 2};
Physical Surface("chip") = Surface In BoundingBox{-e, -e, 1.6 - e, 5 + e, 5 + e, 2};
Mesh.MeshSizeMax = 8;
