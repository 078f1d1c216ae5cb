# yaml-language-server: $schema=schema.json
#
# A site with one PLC and one analyzer. `weirwatch init` writes most of such a file from history.
version: 1
site: north-works            # the name in MQTT topics
period: 10s                  # ms, s, min, h or d
timezone: Europe/Berlin      # for files without an offset, and daily patterns
state_dir: state             # models and stored state; relative to this file
max_substitute: 72h          # how long an estimate may stand in: a weekend

sources:
  plc1:
    url: opc.tcp://plc1.example:4840           # or a list, for redundant servers
    security:                # signed and encrypted; `weirwatch cert` sets up the trust
      username: weirwatch
      password: {file: plc1.password}          # or "${VARIABLE}", or {credential: NAME}
    heartbeat:
      read: nsu=urn:plant;s=Clock.Count        # the PLC's program counts this up
      write: nsu=urn:plant;s=Weirwatch.Beat    # the agent counts this up
  analyzer:
    url: opc.tcp://analyzer.example:4840
    security: none           # an unencrypted link must be asked for
    poll: true               # for a server whose subscriptions are poor

tags:
  do_1:
    source: plc1
    node: nsu=urn:plant;s=Basin1.DO1   # nsu= survives a download to the PLC; ns=3 may not
    unit: mg/L
    kind: oxygen             # says what is possible, and that a low reading is the dangerous one
    range: [0, 12]           # the instrument's span
    tolerance: 0.5           # the largest error of an estimate that is still of use
    trust_below: 0.3         # no oxygen is an emergency: never explain it away by statistics
    control: {setpoint: do_sp, actuators: [air]}   # a controller holds it by moving the air
    maintenance: {node: "nsu=urn:plant;s=Basin1.DO1_Cleaning", settle: 10min, max: 8h}
    write:                   # each in the node's own data type
      value: nsu=urn:plant;s=Weirwatch.DO1
      state: nsu=urn:plant;s=Weirwatch.DO1_State
      fault: nsu=urn:plant;s=Weirwatch.DO1_Fault
      usable: nsu=urn:plant;s=Weirwatch.DO1_Usable
  do_sp: {source: plc1, node: "nsu=urn:plant;s=Basin1.DO_SP", unit: mg/L, role: setpoint}
  do_2: {source: plc1, node: "nsu=urn:plant;s=Basin1.DO2", unit: mg/L, kind: oxygen, range: [0, 12]}
  air:
    source: plc1
    node: nsu=urn:plant;s=Basin1.Air
    scale: 0.25              # the PLC holds raw counts: the reading is counts * scale + offset
    unit: m3/h
    kind: air_flow
  valve:
    source: plc1
    node: nsu=urn:plant;s=Basin1.ValveCommand
    role: output             # a controller's output is evidence, and is never replaced
  load:
    source: plc1
    node: nsu=urn:plant;s=Inlet.AmmoniumLoad
    unit: kg/h
    danger: high             # no kind fits it, so say on which side a true reading is an emergency
  nh4:
    source: analyzer
    node: ns=2;i=1001
    index: 3                 # the node holds an array; counted from 0
    unit: mg/L
    kind: ammonium
    substitute: false        # a permit value: flagged, never replaced
    write: {source: plc1, state: "nsu=urn:plant;s=Weirwatch.NH4_State"}

lanes:
  lane_1:                    # tags that go out of service together
    tags: [do_1, do_sp, do_2, air, valve]
    source: plc1
    node: nsu=urn:plant;s=Basin1.OutOfService

detectors:
  each: {type: nlms, tags: [do_1, do_2, air, load, nh4]}
  basin1: {type: srams, tags: [do_1, do_sp, do_2, air, valve, load, nh4]}

outputs:
  opcua: {listen: "opc.tcp://127.0.0.1:4841", security: none}
  mqtt: {url: "mqtt://127.0.0.1:1883"}
