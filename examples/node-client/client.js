// Control a small synthetic site for a day, in lockstep: node client.js [HOST:PORT]
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const beside = (path) => fileURLToPath(new URL(path, import.meta.url));
const definition = protoLoader.loadSync("gridloop/v1/control.proto", {
  includeDirs: [beside("../../protos")],
  keepCase: true,
  longs: Number,
  enums: String,
  defaults: true,
});
const { ControlService } = grpc.loadPackageDefinition(definition).gridloop.v1;

async function controlDay(stream, opening) {
  // Every request gets exactly one response, in order.
  const responses = stream[Symbol.asyncIterator]();
  async function ask(request) {
    stream.write(request);
    const { value: response } = await responses.next();
    response.warnings.forEach((warning) => console.warn(warning));
    return response;
  }

  await ask({ opening });
  printRow(["hour", "farm kW", "pv kW", "battery kW", "genset kW", "stored kWh", "quality"]);
  const startSeconds = Date.parse(opening.study.time.start) / 1000;
  let storedKwh = 0;
  for (let hour = 0; hour < 24; hour++) {
    const measurements = {
      "farm.demand_kw": hour >= 17 && hour < 21 ? 35 : 20,
      "pv.output_per_kw": Math.max(0, 0.7 * Math.sin(((hour - 6) * Math.PI) / 12)),
      "battery.kwh": storedKwh,
    };
    const time = { seconds: startSeconds + 3600 * hour };
    const reading = { sequence: hour + 1, time, measurements };
    const { setpoints, quality } = await ask({ reading });

    // A real client would write the setpoints to its devices here.
    const { farm, pv, battery, genset } = setpoints;
    storedKwh -= battery.kw;
    const figures = [farm.served_kw, pv.kw, battery.kw, genset.kw, storedKwh];
    printRow([hour, ...figures.map((figure) => figure.toFixed(1)), quality]);
  }
  stream.end();
  await responses.next();
}

function printRow(cells) {
  console.log(cells.map((cell) => String(cell).padStart(10)).join("  "));
}

const address = process.argv[2] ?? "127.0.0.1:50051";
const client = new ControlService(address, grpc.credentials.createInsecure());
try {
  await controlDay(client.Control(), JSON.parse(readFileSync(beside("opening.json"))));
} catch (error) {
  console.error(`The stream to ${address} failed: ${error.message}`);
  process.exitCode = 1;
} finally {
  client.close();
}
