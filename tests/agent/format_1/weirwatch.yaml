# With models.npz and agent.db as release f146e8f left them: see ../test_upgrade.py.
version: 1
period: 5min
state_dir: .
tags:
  do_1: {unit: mg/L, range: [0, 12]}
  do_2:
  nh4:
  air:
  flow:
  level:
detectors:
  each: {type: nlms, tags: [do_1, do_2, nh4, air, flow, level], period: 10min}
  group: {type: srams, tags: [do_1, do_2, nh4, air, flow, level]}
