# An activated sludge basin, checked against its mass balances. See docs/methods/observer.md.
version: 1
site: pilot-plant
period: 6min

sources:
  plc:
    url: opc.tcp://plc.example:4840
    security: none

tags:
  # The model needs these units. Scale the signals in the PLC if it has others.
  biomass:
    source: plc
    node: nsu=urn:plant;s=Basin.Biomass
    unit: g/L
    range: [0, 5]
    tolerance: 0.05
    write:
      value: nsu=urn:plant;s=Weirwatch.Biomass
      state: nsu=urn:plant;s=Weirwatch.Biomass_State
  substrate: {source: plc, node: "nsu=urn:plant;s=Basin.Substrate", unit: g/L, range: [0, 2]}
  oxygen: {source: plc, node: "nsu=urn:plant;s=Basin.DO", unit: mg/L, range: [0, 12]}
  return_sludge: {source: plc, node: "nsu=urn:plant;s=Return.Biomass", unit: g/L, range: [0, 10]}
  dilution: {source: plc, node: "nsu=urn:plant;s=Inlet.Dilution", unit: 1/h}
  inlet_substrate: {source: plc, node: "nsu=urn:plant;s=Inlet.Substrate", unit: g/L}
  air: {source: plc, node: "nsu=urn:plant;s=Basin.Air", unit: L/min}

detectors:
  basin:
    type: observer
    tags:
      # The states. Leave out those that are not measured.
      x: biomass
      s: substrate
      do: oxygen
      x_r: return_sludge
      # The inputs. All three are needed.
      d: dilution
      s_in: inlet_substrate
      w: air
    # Give what you know of the plant. `weirwatch train` starts from it.
    parameters: {r: 1, beta: 0.2, v: 35, v_s: 6, do_sat: 8}

outputs:
  mqtt: {url: "mqtt://127.0.0.1:1883"}
