limiter: monotone
flux: van_leer
diffusion: implicit
force: sampled
substeps: false
cap_drift: false
skip_empty: false
cg_max_iterations: 500
