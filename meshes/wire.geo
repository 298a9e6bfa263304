// The section of a wire in a still electrolyte, in curved triangles. In millimetres: use
// unit = "mm". Boundaries: wire, and bulk around it.
DefineConstant[ radius = 0.05, bulk_radius = 0.5, cells_around = 24 ];

SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, radius};
Circle(2) = {0, 0, 0, bulk_radius};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {2, 1};
Mesh.MeshSizeFromCurvature = cells_around;
Mesh.ElementOrder = 2;

Physical Surface("electrolyte") = {1};
Physical Curve("wire") = {1};
Physical Curve("bulk") = {2};
