_target_: swarmtorch.QuasiMorse
strength: 1.0
C: 1.1111111111111112
l: 0.75
k: 0.5
