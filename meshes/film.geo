// A 1D diffusion film, finest at the electrode. In micrometres: use unit = "um".
// Boundaries: electrode (x = 0) and bulk.
DefineConstant[ thickness = 100, cells = 30, growth = 1.3 ];

electrode = newp; Point(electrode) = {0, 0, 0};
bulk = newp; Point(bulk) = {thickness, 0, 0};
film = newl; Line(film) = {electrode, bulk};
Transfinite Curve{film} = cells + 1 Using Progression growth;

Physical Point("electrode") = {electrode};
Physical Point("bulk") = {bulk};
Physical Curve("film") = {film};
