_target_: swarmtorch.Morse
C_a: 20.0
C_r: 50.0
l_a: 100.0
l_r: 2.0
