"""The physics, in UFL: kinematics, materials, volumetric laws and loads."""
