// Half of a strip with an edge crack, 50 wide, above the crack's plane. Mesh it with: gmsh -2 crack.geo
Point(1) = {0, 0, 0, 3};
Point(2) = {10, 0, 0, 0.1};
Point(3) = {50, 0, 0, 12};
Point(4) = {50, 100, 0, 25};
Point(5) = {0, 100, 0, 25};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 1};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};
Physical Surface("steel") = {1};
Physical Curve("ligament") = {2};
Physical Point("tip") = {2};
Physical Point("corner") = {3};
