// A quarter of a plate that is 100 times as wide as its hole.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 100, 100};
Disk(2) = {0, 0, 0, 1};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
rim() = Curve In BoundingBox {-1, -1, -1, 2, 2, 1};
MeshSize{ PointsOf{ Surface{3}; } } = 25;
MeshSize{ PointsOf{ Curve{rim()}; } } = 0.2;
Physical Surface("plate") = {3};
Physical Curve("rim") = {rim()};
Mesh.ElementOrder = 2;
