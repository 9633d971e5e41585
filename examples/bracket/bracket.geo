// A tapered steel plate that sticks out 200 mm from a wall, perhaps with a hole or a slot to save weight.
root = @root@; tip = @tip@; size = @size@;

Point(1) = {0, -root / 2, 0, size};  Point(2) = {200, -tip / 2, 0, size};
Point(3) = {200, tip / 2, 0, size};  Point(4) = {0, root / 2, 0, size};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Curve Loop(1) = {1:4};

radius = @hole@ * (root + tip) / 4;
If (!StrCmp("@cutout@", "none"))
  Plane Surface(1) = {1};
ElseIf (!StrCmp("@cutout@", "hole"))
  Point(5) = {100, 0, 0, size};  Point(6) = {100 + radius, 0, 0, size};  Point(7) = {100 - radius, 0, 0, size};
  Circle(5) = {6, 5, 7};  Circle(6) = {7, 5, 6};
  Curve Loop(2) = {5, 6};  Plane Surface(1) = {1, 2};
Else
  near = 100 - @length@ / 2;  far = 100 + @length@ / 2;
  Point(5) = {near, 0, 0, size};  Point(6) = {near, radius, 0, size};  Point(7) = {near, -radius, 0, size};
  Point(8) = {far, 0, 0, size};  Point(9) = {far, radius, 0, size};  Point(10) = {far, -radius, 0, size};
  Circle(5) = {6, 5, 7};  Line(6) = {7, 10};  Circle(7) = {10, 8, 9};  Line(8) = {9, 6};
  Curve Loop(2) = {5:8};  Plane Surface(1) = {1, 2};
EndIf

Transfinite Curve{2} = 3;  // so the tip always has five nodes, which share the load
Physical Curve("TIP") = {2};  Physical Curve("WALL") = {4};  Physical Surface("PLATE") = {1};
Mesh.ElementOrder = 2;
Mesh.SaveGroupsOfNodes = 1;
