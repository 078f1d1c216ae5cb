// A PLC on node-opcua, driven by JSON lines on standard input and reporting on standard output.
//
// argument: {port, pki, nodes: {name: {type, writable}}, start, decoy}
// in:       {set: {name: number}, status: {name: "BadSensorFailure"}}
// out:      {ready: true}, and {write: name, value} for each write that it took
const readline = require("node:readline");
const opcua = require("node-opcua");

const { DataType, StatusCodes, Variant } = opcua;
const options = JSON.parse(process.argv[2]);
const say = (message) => process.stdout.write(JSON.stringify(message) + "\n");

// As some PLCs do, refuse a write that carries a timestamp, a status or another type.
function takeBareWritesOnly(variable, name, type) {
  const write = variable.writeAttribute.bind(variable);
  variable.writeAttribute = (context, request, callback) => {
    const { sourceTimestamp, serverTimestamp, statusCode, value } = request.value;
    let refusal = null;
    if (sourceTimestamp || serverTimestamp || !statusCode.isGood()) {
      refusal = StatusCodes.BadWriteNotSupported;
    } else if (value.dataType !== DataType[type]) {
      refusal = StatusCodes.BadTypeMismatch;
    }
    if (refusal) return callback ? callback(null, refusal) : Promise.resolve(refusal);
    say({ write: name, value: value.value });
    return write(context, request, callback);
  };
}

async function main() {
  const server = new opcua.OPCUAServer({
    port: options.port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    securityModes: [opcua.MessageSecurityMode.None],
    securityPolicies: [opcua.SecurityPolicy.None],
    serverCertificateManager: new opcua.OPCUACertificateManager({ rootFolder: options.pki }),
    userCertificateManager: new opcua.OPCUACertificateManager({ rootFolder: options.pki + "-user" }),
    serverCapabilities: { minSupportedSampleRate: 10 },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const variables = {};
  for (const uri of options.decoy ? ["urn:decoy", "urn:plant"] : ["urn:plant"]) {
    const namespace = space.registerNamespace(uri);
    for (const [name, { type, writable }] of Object.entries(options.nodes)) {
      const access = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
      const variable = namespace.addVariable({
        organizedBy: space.rootFolder.objects,
        nodeId: `s=${name}`,
        browseName: name,
        dataType: type,
        accessLevel: access,
        userAccessLevel: access,
        minimumSamplingInterval: 0,
      });
      const start = type === "Boolean" ? false : uri === "urn:decoy" ? 99 : 0;
      variable.setValueFromSource(new Variant({ dataType: type, value: start }));
      if (uri === "urn:plant") variables[name] = variable;
      if (uri === "urn:plant" && writable) takeBareWritesOnly(variable, name, type);
    }
  }
  const apply = ({ set = {}, status = {} }) => {
    for (const [name, value] of Object.entries(set)) {
      const variant = new Variant({ dataType: options.nodes[name].type, value });
      variables[name].setValueFromSource(variant, StatusCodes[status[name] || "Good"]);
    }
  };
  apply(options.start || {});
  await server.start();
  say({ ready: true });
  for await (const line of readline.createInterface({ input: process.stdin })) {
    apply(JSON.parse(line));
  }
  process.exit(0);
}

main();
