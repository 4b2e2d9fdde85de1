// A node-opcua server with a namespace for each boiler: node opcua.js FOLDER SETUP.
// Each line of input, {"unit", "tag", "value"}, sets a tag or, with no value, asks for it. Each gets a line of JSON.
const readline = require("node:readline");
const opcua = require("node-opcua");

const [folder, setup] = [process.argv[2], JSON.parse(process.argv[3])];
const say = (answer) => console.log("=" + JSON.stringify(answer));

async function main() {
  const pki = (name) => new opcua.OPCUACertificateManager({ rootFolder: `${folder}/${name}` });
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: setup.port,
    securityModes: [opcua.MessageSecurityMode.None],
    securityPolicies: [opcua.SecurityPolicy.None],
    serverCertificateManager: pki("server"),
    userCertificateManager: pki("users"),
    serverCapabilities: { operationLimits: { maxNodesPerRead: 3 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const tags = {};
  const set = (node, value, time) =>
    node.setValueFromSource({ dataType: node.kind, value }, opcua.StatusCodes.Good, new Date(time ?? Date.now()));
  for (const [unit, values] of setup.units) {
    const namespace = space.registerNamespace(`urn:plant:${unit}`);
    const parent = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: unit });
    for (const [tag, value] of Object.entries(values)) {
      const options = { componentOf: parent, browseName: tag, nodeId: `s=${tag}`, dataType: "Double" };
      const units = opcua.standardUnits[setup.engineeringUnits[tag]];
      const range = { low: -1000, high: 1000 };
      const node = units
        ? namespace.addAnalogDataItem({ ...options, engineeringUnits: units, engineeringUnitsRange: range })
        : namespace.addVariable(options);
      node.kind = opcua.DataType.Double;
      // As a value that has been steady since yesterday.
      set(node, value, Date.now() - 86400e3);
      space.installHistoricalDataNode(node);
      tags[`${unit}.${tag}`] = node;
    }
  }
  await server.start();
  say("ready");
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { unit, tag, value, time } = JSON.parse(line);
    const node = tags[`${unit}.${tag}`];
    if (value !== undefined) set(node, value, time);
    say(node.readValue().value.value);
  }
  process.exit(0);
}

main();
