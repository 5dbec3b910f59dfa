// The plan between two quarter ellipses. D is point 2.
Point(1) = {0, 0, 0};
Point(2) = {2, 0, 0, 0.05};
Point(3) = {3.25, 0, 0, 0.25};
Point(4) = {0, 2.75, 0, 0.4};
Point(5) = {0, 1, 0, 0.3};
Line(1) = {2, 3};
Ellipse(2) = {3, 1, 3, 4};
Line(3) = {4, 5};
Ellipse(4) = {5, 1, 2, 2};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Physical Surface("plate") = {1};
Physical Curve("outer") = {2};
Physical Point("D") = {2};
Mesh.ElementOrder = 2;
