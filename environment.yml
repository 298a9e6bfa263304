# The FEniCS project's own build, which scripts/env installs and CI tests. scripts/env reads the
# lines under `dependencies` itself, so keep each to one plain specification.
name: enp-dolfinx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13
  - fenics-dolfinx=0.11.0
  - petsc=3.25.4=real_*
  - petsc4py=3.25.4
  - hypre=3.1.0
  - mpich=5.0.1
  - mpi4py=4.1.2
  - libblas=*=*openblas
  - python-gmsh=4.15.0
  - charset-normalizer=3.5.2
  - filelock=4.2.0
  - h5py=3.16.0
  - jinja2=3.1.6
  - matplotlib-base=3.11.2
  - meshio=5.3.5
  - numpy=2.5.4
  - pint=0.26.1
  - rich=15.0.0
  - scipy=1.18.1
  - threadpoolctl=3.7.0
  - pip=26.2.1
  - setuptools=84.0.0
  # For tests and checks
  - hypothesis=6.170.1
  - mypy=1.20.0
  - pytest=9.1.1
  - pytest-xdist=3.8.0
  - python-build=1.6.1
  - ruff=0.16.9
  # For the manual
  - furo=2024.8.6
  - myst-parser=5.0.0
  - sphinx=8.2.3
