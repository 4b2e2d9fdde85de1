// A modbus-serial server: node modbus.js FOLDER SETUP. It refuses the addresses that SETUP does not list.
// Each line of input, {"delay", "beating"}, changes its behaviour, and gets its registers and count of reads.
const readline = require("node:readline");
const { ServerTCP } = require("modbus-serial");

const setup = JSON.parse(process.argv[3]);
const say = (answer) => console.log("=" + JSON.stringify(answer));
const state = { registers: setup.registers, reads: 0, delay: 0, beating: false };

function read(address, count) {
  state.reads += 1;
  const words = Array.from({ length: count }, (_, n) => state.registers[address + n]);
  return new Promise((resolve, reject) =>
    setTimeout(() => (words.includes(undefined) ? reject({ modbusErrorCode: 2 }) : resolve(words)), state.delay),
  );
}

const handlers = {
  getHoldingRegister: (address) => read(address, 1).then(([word]) => word),
  getMultipleHoldingRegisters: (address, count) => {
    const words = read(address, count);
    return Array.from({ length: count }, (_, n) => words.then((all) => all[n]));
  },
  setRegister: (address, word) => void (state.registers[address] = word),
};
setInterval(() => state.beating && (state.registers[setup.heartbeat] = (Date.now() >> 4) & 0xffff), 20);

new ServerTCP(handlers, { host: "127.0.0.1", port: setup.port, unitID: 1 }).on("initialized", async () => {
  say("ready");
  for await (const line of readline.createInterface({ input: process.stdin })) {
    say(Object.assign(state, JSON.parse(line)));
  }
  process.exit(0);
});
