"""Grids and operators on tensors. This code defines what the fused backends must compute."""
