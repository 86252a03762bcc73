"""Plain maths on arrays, with no knowledge of orbits."""
