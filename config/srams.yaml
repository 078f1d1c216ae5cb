# A SHARON reactor whose ten signals are checked against each other.
# Train on a month or two of sound history: weirwatch train srams.yaml history.csv
version: 1
site: sidestream
period: 1min

sources:
  plc:
    url: opc.tcp://plc1.example:4840
    security: none

tags:
  hrt: {source: plc, node: "nsu=urn:plant;s=Sharon.HRT", unit: d, range: [0, 5]}
  nh4_in: {source: plc, node: "nsu=urn:plant;s=Feed.NH4", unit: mg/L, range: [0, 2000]}
  hco3_ratio: {source: plc, node: "nsu=urn:plant;s=Feed.HCO3_Ratio", unit: mol/mol, range: [0, 3]}
  do:
    source: plc
    node: nsu=urn:plant;s=Sharon.DO
    unit: mg/L
    range: [0, 20]
    tolerance: 0.5 # an estimate that is less certain than this is not used
    write:
      value: nsu=urn:plant;s=Weirwatch.DO
      state: nsu=urn:plant;s=Weirwatch.DO_State
  ph: {source: plc, node: "nsu=urn:plant;s=Sharon.pH", range: [0, 14]}
  base: {source: plc, node: "nsu=urn:plant;s=Sharon.Base", unit: mmol/L/d, range: [0, 100]}
  acid: {source: plc, node: "nsu=urn:plant;s=Sharon.Acid", unit: mmol/L/d, range: [0, 100]}
  nh4: {source: plc, node: "nsu=urn:plant;s=Effluent.NH4", unit: mg/L, range: [0, 1500]}
  no2: {source: plc, node: "nsu=urn:plant;s=Effluent.NO2", unit: mg/L, range: [0, 1500]}
  no3: {source: plc, node: "nsu=urn:plant;s=Effluent.NO3", unit: mg/L, range: [0, 200]}

detectors:
  each: # each tag against its own past
    type: nlms
    tags: [hrt, nh4_in, hco3_ratio, do, ph, base, acid, nh4, no2, no3]
  reactor: # each tag against the others
    type: srams
    tags: [hrt, nh4_in, hco3_ratio, do, ph, base, acid, nh4, no2, no3]
    # For the method as published, with its settings:
    # mode: paper
    # components: 2
    # confidence: 0.95
    # smoothing: 0.9
