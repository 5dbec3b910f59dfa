// A lug with a bore of radius 10, in curved triangles. Mesh it with: gmsh -2 lug.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-50, -22, 0, 50, 44};
Disk(2) = {0, 0, 0, 22};
Disk(3) = {0, 0, 0, 10};
BooleanUnion(4) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
BooleanDifference(5) = { Surface{4}; Delete; }{ Surface{3}; Delete; };
bore() = Curve In BoundingBox {-11, -11, -1, 11, 11, 1};
MeshSize{ PointsOf{ Surface{5}; } } = 7;
MeshSize{ PointsOf{ Curve{bore()}; } } = 2;
Physical Surface("lug") = {5};
Physical Curve("bore") = {bore()};
Mesh.ElementOrder = 2;
