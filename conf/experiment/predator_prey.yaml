# @package _global_
# Slow hunters are drawn to the prey on every side, and so stay in the middle. The prey flee from
# them, and mill in a ring.
t_end: 100.0

species:
  prey:
    A: 0.1
    alpha: 0.07
    potential: {_target_: swarmtorch.Morse, C_a: 20.0, C_r: 50.0, l_a: 100.0, l_r: 2.0}
    initial: {_target_: swarmtorch.SingleMill, inner_radius: 12.0, outer_radius: 29.0}
  hunter:
    A: 0.1
    alpha: 0.02
    potential: none
    initial: {_target_: swarmtorch.DoubleMill, inner_radius: 0.0, outer_radius: 15.0, max_speed: 0.8}

shares: {prey: 0.8, hunter: 0.2}

# Under each species stand those that it feels.
potentials:
  prey:
    hunter: {_target_: swarmtorch.Morse, C_a: 0.0, C_r: 20.0, l_a: 1.0, l_r: 8.0}
  hunter:
    prey: {_target_: swarmtorch.Morse, C_a: 40.0, C_r: 0.0, l_a: 100.0, l_r: 1.0}
