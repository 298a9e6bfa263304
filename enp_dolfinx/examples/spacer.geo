// A channel with two filaments across it, in hexahedra. Lengths are in mm.
DefineConstant[ radius = 0.22, width = 1.5, layers = 6 ];

// Blocks lie between these stations. A thin row runs along each plate.
xs[] = {0, 1.5, 2.62, 3.38, 5.62, 6.38, 8.5, 11};
ys[] = {0, 0.12, 0.88, 1};
along[] = {7, 10, 8, 16, 8, 16, 9};
growth[] = {0.75, 1.15, 1, 1, 1, 1.03, 1.2};
across[] = {8, 8, 8};

For i In {0:7}
  For j In {0:3}
    Point(1 + 10*i + j) = {xs[i], ys[j], 0};
  EndFor
  For j In {0:2}
    Line(101 + 10*i + j) = {1 + 10*i + j, 2 + 10*i + j};
    Transfinite Curve{101 + 10*i + j} = across[j] + 1 Using Progression 1.4^(1 - j);
  EndFor
EndFor

For i In {0:6}
  For j In {0:3}
    Line(1 + 10*i + j) = {1 + 10*i + j, 11 + 10*i + j};
    Transfinite Curve{1 + 10*i + j} = along[i] + 1 Using Progression growth[i];
  EndFor
  For j In {0:2}
    n = 1 + 10*i + j;
    sides[] = {n, 110 + n, -(n + 1), -(100 + n)};
    If (j == 1 && (i == 2 || i == 4))
      // Four blocks around a filament.
      corners[] = {n, n + 10, n + 11, n + 1};
      m = 200 + 10*i;
      middle = (xs[i] + xs[i + 1]) / 2;
      Point(m + 4) = {middle, 0.5, 0};
      For k In {0:3}
        angle = (2*k - 3) * Pi/4;
        Point(m + k) = {middle + radius*Cos(angle), 0.5 + radius*Sin(angle), 0};
        Line(m + k) = {m + k, corners[k]};
        Transfinite Curve{m + k} = 5 Using Progression 1.3;
      EndFor
      For k In {0:3}
        Circle(m + 4 + k) = {m + k, m + 4, m + (k + 1) % 4};
        Transfinite Curve{m + 4 + k} = 9;
        Curve Loop(m + k) = {m + k, sides[k], -(m + (k + 1) % 4), -(m + 4 + k)};
        Plane Surface(m + k) = {m + k};
      EndFor
    Else
      Curve Loop(n) = {sides[]};
      Plane Surface(n) = {n};
    EndIf
  EndFor
EndFor
Transfinite Surface{:};
Recombine Surface{:};

// The layers grow from the side wall at z = 0 to the plane of symmetry.
For k In {0:layers - 1}
  counts[k] = 1;
  heights[k] = (1.5^(k + 1) - 1) / (1.5^layers - 1);
EndFor
Extrude {0, 0, width} { Surface{:}; Layers{counts[], heights[]}; Recombine; }

e = 1e-4;
Physical Volume("electrolyte") = Volume{:};
Physical Surface("inlet") = Surface In BoundingBox{-e, -e, -e, e, 1 + e, width + e};
Physical Surface("outlet") = Surface In BoundingBox{11 - e, -e, -e, 11 + e, 1 + e, width + e};
Physical Surface("middle") = Surface In BoundingBox{-e, -e, width - e, 11 + e, 1 + e, width + e};
Physical Surface("cathode") = Surface In BoundingBox{1.5 - e, -e, -e, 8.5 + e, e, width + e};
Physical Surface("anode") = Surface In BoundingBox{1.5 - e, 1 - e, -e, 8.5 + e, 1 + e, width + e};
