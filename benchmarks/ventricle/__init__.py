"""The parts of the cardiac benchmark: the wall and its fibres, the physics, and the comparison."""
