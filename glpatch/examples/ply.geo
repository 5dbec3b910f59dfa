// A wide plate with a hole, in curved triangles. Mesh it with: gmsh -2 ply.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-150, -60, 0, 300, 120};
Disk(2) = {0, 0, 0, 3};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
rim() = Curve In BoundingBox {-4, -4, -1, 4, 4, 1};
MeshSize{ PointsOf{ Surface{3}; } } = 40;
MeshSize{ PointsOf{ Curve{rim()}; } } = 0.4;
Physical Surface("ply") = {3};
Physical Curve("rim") = {rim()};
Mesh.ElementOrder = 2;
