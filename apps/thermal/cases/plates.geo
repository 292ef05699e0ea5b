// Two plates of 20 x 20 x 5 mm, one on the other.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 20, 20, 5};
Box(2) = {0, 0, 5, 20, 20, 5};
Coherence;

e = 0.01;
Physical Volume("lower") = {1};
Physical Volume("upper") = {2};
Physical Surface("base") = Surface In BoundingBox{-e, -e, -e, 21, 21, e};
Physical Surface("joint") = Surface In BoundingBox{-e, -e, 5 - e, 21, 21, 5 + e};
Physical Surface("top") = Surface In BoundingBox{-e, -e, 10 - e, 21, 21, 11};
Mesh.MeshSizeMax = 10;
