// A steel foot that carries a copper fin with a cooling bore. Lengths are in millimetres.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 40, 60, 20};
Box(2) = {0, 10, 20, 40, 40, 40};
Cylinder(3) = {0, 30, 40, 40, 0, 0, 10};
BooleanDifference(4) = {Volume{2}; Delete;}{Volume{3}; Delete;};
Coherence; // The two bodies share the nodes of the face in which they touch.

Physical Volume("foot") = Volume In BoundingBox{-1, -1, -1, 41, 61, 21};
Physical Volume("fin") = Volume In BoundingBox{-1, -1, 19, 41, 61, 61};
Physical Surface("base") = Surface In BoundingBox{-1, -1, -1, 41, 61, 1};
Physical Surface("bore") = Surface In BoundingBox{-1, 19, 29, 41, 41, 51};

Mesh.MeshSizeMax = 12;
Mesh.MeshSizeFromCurvature = 12; // edges around the bore
