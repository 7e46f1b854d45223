# %% [markdown]
# # A first mill
#
# The swarm starts as a ring that turns anticlockwise. Noise makes individuals turn round, one after
# another, until as many fly each way. That state is the double mill.

# %% tags=["parameters"]
t_end = 400
tolerance = 0.01

# %%
import swarmtorch as st

swarm = st.Swarm(A=0.123)
result = st.simulate(swarm, st.SingleMill(), t_end=t_end, tolerance=tolerance, progress=True)
print(result)

# %% [markdown]
# The small panels show the velocities at four places on the ring. Each has two peaks, one for each
# direction. The angular momentum decays to 0, while the tangential order levels off.

# %%
figure = result.plot()
figure.savefig("first_mill.png", dpi=80)
figure
