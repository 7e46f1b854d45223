"""What each `auto` becomes. It follows the swarm's own scales, and the tolerance."""
