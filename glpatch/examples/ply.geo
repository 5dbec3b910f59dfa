// A wide plate with a hole, in curved triangles. Mesh it with: gmsh -2 ply.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-150, -60, 0, 300, 120};
Disk(2) = {0, 0, 0, 3};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
rim() = Curve In BoundingBox {-4, -4, -1, 4, 4, 1};
Physical Surface("ply") = {3};
Physical Curve("rim") = {rim()};
// The stress peaks sharply on the rim, so the cells are small there and grow with the distance.
Field[1] = MathEval;
Field[1].F = "0.05 + 0.3 * (sqrt(x * x + y * y) - 3)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 60;
Mesh.ElementOrder = 2;
