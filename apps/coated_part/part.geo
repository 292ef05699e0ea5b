// A steel foot that carries a copper fin with a cooling bore. Lengths are in metres.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 0.04, 0.06, 0.02};
Box(2) = {0, 0.01, 0.02, 0.04, 0.04, 0.04};
Cylinder(3) = {0, 0.03, 0.04, 0.04, 0, 0, 0.01};
BooleanDifference(4) = {Volume{2}; Delete;}{Volume{3}; Delete;};
Coherence; // The two bodies share the nodes of the face in which they touch.

e = 1e-4;
foot() = Volume In BoundingBox{-1, -1, -1, 1, 1, 0.02 + e};
fin() = Volume In BoundingBox{-1, -1, 0.02 - e, 1, 1, 1};
Physical Volume("steel") = {foot()};
Physical Volume("copper") = {fin()};
Physical Surface("base") = Surface In BoundingBox{-1, -1, -e, 1, 1, e};
Physical Surface("bore") = Surface In BoundingBox{-1, 0.02 - e, 0.03 - e, 1, 0.04 + e, 0.05 + e};

Mesh.MeshSizeMax = 0.012;
Mesh.MeshSizeFromCurvature = 12; // edges around the bore
