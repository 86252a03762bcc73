"""The least propellant between two states or orbits, by sequential convex programming."""
