// A parallel-plate reactor in unstructured quadrilaterals, extruded to hexahedra. Change the
// outline to suit your cell. In millimetres: use unit = "mm".
// Boundaries: inlet, outlet, cathode (y = 0) and anode (y = gap).
DefineConstant[
  gap = 10, width = 60, inlet_length = 50, electrode_length = 20, outlet_length = 50,
  electrode_cell_size = 0.4, cell_size = 2.5,
  layers = 4             // across the width
];

x1 = inlet_length; x2 = x1 + electrode_length; x3 = x2 + outlet_length;
xs[] = {0, x1, x2, x3, x3, x2, x1, 0};
For i In {0:7}
  Point(i + 1) = {xs[i], (i < 4) ? 0 : gap, 0};
EndFor
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};

// Cells grow with the distance from the electrodes, which are curves 2 and 6.
Field[1] = Distance;
Field[1].CurvesList = {2, 6};
Field[1].Sampling = 200;
Field[2] = Threshold;
Field[2].InField = 1;
Field[2].SizeMin = electrode_cell_size;
Field[2].SizeMax = cell_size;
Field[2].DistMin = 0;
Field[2].DistMax = gap;
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;

Mesh.RecombinationAlgorithm = 3;  // leaves no triangles
Recombine Surface{1};

// side[i + 1] is the surface that curve i sweeps out.
side[] = Extrude {0, 0, width} { Surface{1}; Layers{layers}; Recombine; };
Physical Volume("electrolyte") = {side[1]};
Physical Surface("cathode") = {side[3]};
Physical Surface("outlet") = {side[5]};
Physical Surface("anode") = {side[7]};
Physical Surface("inlet") = {side[9]};
