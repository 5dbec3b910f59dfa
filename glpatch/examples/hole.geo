// A quarter of a plate with a hole, in curved triangles. Mesh it with: gmsh -2 hole.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 100, 50};
Disk(2) = {0, 0, 0, 10};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
rim() = Curve In BoundingBox {-1, -1, -1, 11, 11, 1};
MeshSize{ PointsOf{ Surface{3}; } } = 14;
MeshSize{ PointsOf{ Curve{rim()}; } } = 2;
Physical Surface("steel") = {3};
Physical Curve("rim") = {rim()};
Mesh.ElementOrder = 2;
