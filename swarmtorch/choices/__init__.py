"""The automatic choices, which follow the swarm's own scales and the tolerance.

A model is built from a `Setup`, with its choices made. A `Request` is the same while some are still
open, and a `Plan` says what each `auto` becomes. The *pilot*, a quick run of a few particles,
measures the swarm's scales for that plan.

A grid that follows its swarm chooses again as it goes. The *outline* is the swarm's edges on its
grid, a *need* is the room that they will take in one box, and a *refit* is the choice of the next
grid. The *survey* is the swarm's present scales, from which the next spacings and step follow.
"""
