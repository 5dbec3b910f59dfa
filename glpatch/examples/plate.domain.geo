// The coarse plate, with no hole. Mesh it with: gmsh -2 plate.domain.geo
h = 0.01;
Point(1) = {0, 0, 0, h}; Point(2) = {0.2, 0, 0, h}; Point(3) = {0.2, 0.1, 0, h}; Point(4) = {0, 0.1, 0, h};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
// The patch's outline must be made of edges of this mesh.
Point(5) = {0.07, 0.02, 0, h}; Point(6) = {0.13, 0.02, 0, h}; Point(7) = {0.13, 0.08, 0, h}; Point(8) = {0.07, 0.08, 0, h};
Line(5) = {5, 6}; Line(6) = {6, 7}; Line(7) = {7, 8}; Line(8) = {8, 5};
Curve Loop(1) = {1:4}; Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2}; Plane Surface(2) = {2};
Physical Surface("steel") = {1, 2};
Physical Curve("hot") = {4};
Physical Curve("cold") = {2};
