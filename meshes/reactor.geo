// A parallel-plate reactor in structured cells, in millimetres: use unit = "mm".
// Cells shrink about geometrically toward the plates and the electrodes' edges, where the
// solution is steepest. Boundaries: inlet, outlet, cathode (y = 0) and anode (y = gap).
DefineConstant[
  gap = 10, width = 60, inlet_length = 50, electrode_length = 20, outlet_length = 50,
  cells_side = 10,       // along the inlet section, and along the outlet section
  cells_electrode = 24,
  cells_gap = 20,
  layers = 4,            // across the width; 0 gives the 2D section
  stretch = 4            // the largest cell is about exp(2 stretch) / 4 times the smallest
];

// Each gives Layers its arguments for n cells: ones[], and the cells' ends[] between 0 and 1.
Macro FineAtStart
  ones[] = {}; ends[] = {};
  For i In {1:n}
    ones[] += 1; ends[] += Sinh(2*stretch*i/n) / Sinh(2*stretch);
  EndFor
Return
Macro FineAtBothEnds
  ones[] = {}; ends[] = {};
  For i In {1:n}
    ones[] += 1; ends[] += (1 + Tanh(stretch*(2*i/n - 1)) / Tanh(stretch)) / 2;
  EndFor
Return

// The lower plate grows outward from the cathode's leading edge.
Point(1) = {inlet_length, 0, 0};
n = cells_electrode; Call FineAtBothEnds;
middle[] = Extrude {electrode_length, 0, 0} { Point{1}; Layers{ones[], ends[]}; };
n = cells_side; Call FineAtStart;
before[] = Extrude {-inlet_length, 0, 0} { Point{1}; Layers{ones[], ends[]}; };
after[] = Extrude {outlet_length, 0, 0} { Point{middle[0]}; Layers{ones[], ends[]}; };

n = cells_gap; Call FineAtBothEnds;
Extrude {0, gap, 0} { Curve{before[1], middle[1], after[1]}; Layers{ones[], ends[]}; Recombine; }

e = 1e-6*gap;
x1 = inlet_length; x2 = x1 + electrode_length; x3 = x2 + outlet_length;
If (layers > 0)
  Extrude {0, 0, width} { Surface{:}; Layers{layers}; Recombine; }
  Physical Volume("electrolyte") = Volume{:};
  Physical Surface("inlet") = Surface In BoundingBox{-e, -e, -e, e, gap + e, width + e};
  Physical Surface("outlet") = Surface In BoundingBox{x3 - e, -e, -e, x3 + e, gap + e, width + e};
  Physical Surface("cathode") = Surface In BoundingBox{x1 - e, -e, -e, x2 + e, e, width + e};
  Physical Surface("anode") = Surface In BoundingBox{x1 - e, gap - e, -e, x2 + e, gap + e, width + e};
Else
  Physical Surface("electrolyte") = Surface{:};
  Physical Curve("inlet") = Curve In BoundingBox{-e, -e, -e, e, gap + e, e};
  Physical Curve("outlet") = Curve In BoundingBox{x3 - e, -e, -e, x3 + e, gap + e, e};
  Physical Curve("cathode") = Curve In BoundingBox{x1 - e, -e, -e, x2 + e, e, e};
  Physical Curve("anode") = Curve In BoundingBox{x1 - e, gap - e, -e, x2 + e, gap + e, e};
EndIf
