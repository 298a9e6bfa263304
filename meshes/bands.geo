// A 2D channel with two band electrodes in its floor. In millimetres: use unit = "mm".
DefineConstant[ height = 0.5, band = 1, spacing = 0.25 ];

// The floor is split wherever an electrode begins or ends.
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Point(3) = {1 + band, 0, 0};
Point(4) = {1 + band + spacing, 0, 0};
Point(5) = {1 + 2*band + spacing, 0, 0};
Point(6) = {2 + 2*band + spacing, 0, 0};
Point(7) = {2 + 2*band + spacing, height, 0};
Point(8) = {0, height, 0};
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};

Physical Surface("electrolyte") = {1};
Physical Curve("generator") = {2};
Physical Curve("collector") = {4};
Physical Curve("outlet") = {6};
Physical Curve("inlet") = {8};
Physical Curve("roof") = {7};
