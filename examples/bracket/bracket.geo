// A tapered steel plate that sticks out 200 mm from a wall, with a hole to save weight.
root = @root@; tip = @tip@; radius = @hole@ * (root + tip) / 4; size = 9;

Point(1) = {0, -root / 2, 0, size};  Point(2) = {200, -tip / 2, 0, size};
Point(3) = {200, tip / 2, 0, size};  Point(4) = {0, root / 2, 0, size};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Point(5) = {100, 0, 0, size};  Point(6) = {100 + radius, 0, 0, size};  Point(7) = {100 - radius, 0, 0, size};
Circle(5) = {6, 5, 7};  Circle(6) = {7, 5, 6};
Curve Loop(1) = {1:4};  Curve Loop(2) = {5, 6};  Plane Surface(1) = {1, 2};

Transfinite Curve{2} = 3;  // so the tip always has five nodes, which share the load
Physical Curve("TIP") = {2};  Physical Curve("WALL") = {4};  Physical Surface("PLATE") = {1};
Mesh.ElementOrder = 2;
Mesh.SaveGroupsOfNodes = 1;
