// The fine patch, with the hole at its nominal radius. Mesh it with: gmsh -2 plate.hole.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0.07, 0.02, 0, 0.06, 0.06};
Disk(2) = {0.1, 0.05, 0, 0.012};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
rim() = Curve In BoundingBox {0.08, 0.03, -1, 0.12, 0.07, 1};
MeshSize{ PointsOf{ Surface{3}; } } = 0.0045;
MeshSize{ PointsOf{ Curve{rim()}; } } = 0.0016;
Physical Surface("steel") = {3};
Physical Curve("rim") = {rim()};
