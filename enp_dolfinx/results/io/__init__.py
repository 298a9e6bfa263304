"""The files of a result folder, and how they are written safely."""
