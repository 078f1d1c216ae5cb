# An aerobic sequencing batch reactor. See docs/methods/kinetics.md.
version: 1
site: batch-reactor
period: 10s

sources:
  plc:
    url: opc.tcp://plc.example:4840
    security: none

tags:
  mlss: {source: plc, node: "nsu=urn:plant;s=SBR.MLSS", unit: mg/L, range: [0, 10000]}
  cod: {source: plc, node: "nsu=urn:plant;s=SBR.COD", unit: mg/L, range: [0, 1000]}
  do: {source: plc, node: "nsu=urn:plant;s=SBR.DO", unit: mg/L, range: [0, 12]}
  volume: {source: plc, node: "nsu=urn:plant;s=SBR.Volume", unit: L, range: [0, 120]}
  inflow: {source: plc, node: "nsu=urn:plant;s=SBR.Inflow", unit: L/h, range: [0, 50]}

detectors:
  reactor:
    type: kinetics
    # Concentrations in mg/L. The inflow is in the volume's unit per hour.
    tags: {x: mlss, s_c: cod, s_o: do, v: volume, q_in: inflow}
    # The reactor when all is well, until `weirwatch train` fits these to its history.
    parameters:
      s_c_in: 168     # mg/L of substrate in the inflow
      k_i: 3.753      # mg/L, inhibition
      mu_0: 0.1916    # 1/h, growth
      k_s: 60         # mg/L, half saturation
      k_1: 3.7        # substrate used per biomass grown
      k_2: 1.0363     # oxygen used per biomass grown
      b: 0.0059       # 1/h, endogenous respiration
      k_la: 16.8      # 1/h, oxygen transfer with the air on
      s_o_sat: 6      # mg/L, oxygen at saturation

outputs:
  mqtt: {url: "mqtt://127.0.0.1:1883"}   # the estimates are in weirwatch/batch-reactor/derived/reactor
