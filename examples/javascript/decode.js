// Runs a bcidl decoder with ONNX Runtime alone.
//
//   npm install
//   node decode.js model.onnx < samples.jsonl
//
// Each input line holds new samples by stream, as many as you have: {"emg": [[first channel...], [second...]]}.
// null marks a missing sample. Each output line is one decision.

import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import ort from "onnxruntime-node";

// ONNX Runtime's JavaScript API doesn't show a model's metadata, so it is read from the protobuf.
function* fields(bytes) {
  let at = 0;
  const varint = () => {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      value += (bytes[at] & 127) * scale;
      if (!(bytes[at++] & 128)) return value;
    }
  };
  while (at < bytes.length) {
    const [tag, value] = [varint(), varint()]; // these messages hold only numbers and byte strings
    if (tag % 8 === 2) yield [tag >> 3, bytes.subarray(at, (at += value))];
  }
}

function metadataOf(model) {
  for (const [number, content] of fields(model)) {
    const entry = number === 14 && new Map(fields(content)); // metadata_props: 1 is the key, 2 the value
    if (entry && String(entry.get(1)) === "bcidl") return JSON.parse(entry.get(2));
  }
  throw new Error("This is not a bcidl decoder.");
}

const model = readFileSync(process.argv[2]);
const session = await ort.InferenceSession.create(model, { intraOpNumThreads: 1 });
const { format, task, outputs, step, warmup, streams } = metadataOf(model);
if (format > 1) throw new Error(`This decoder has format ${format}, and the example reads format 1.`);

const { shape } = session.inputMetadata.find(({ name }) => name === "state");
const zeros = new ort.Tensor("float64", new Float64Array(shape[0]), shape);
const names = Object.keys(streams);
const waiting = Object.fromEntries(names.map((name) => [name, streams[name].channels.map(() => [])]));
let [state, discard, steps] = [zeros, warmup, 0];

for await (const line of createInterface({ input: process.stdin })) {
  for (const [name, rows] of Object.entries(JSON.parse(line))) {
    waiting[name] = waiting[name].map((row, channel) => row.concat(rows[channel]));
  }
  while (names.every((name) => waiting[name][0].length >= streams[name].samples)) {
    const inputs = {};
    for (const name of names) {
      const { channels, samples } = streams[name];
      const values = waiting[name].flatMap((row) => row.splice(0, samples));
      inputs[name] = new ort.Tensor("float32", Float32Array.from(values, (v) => v ?? NaN), [channels.length, samples]);
    }
    steps += 1;
    // One NaN would stay in the filters for good: start afresh.
    if (!names.every((name) => inputs[name].data.every(Number.isFinite))) {
      [state, discard] = [zeros, warmup];
      continue;
    }
    const result = await session.run({ ...inputs, state });
    state = result.next_state;
    if (discard-- > 0) continue;
    const output = Array.from(result.output.data);
    const label = task === "classification" ? outputs[output.indexOf(Math.max(...output))] : null;
    console.log(JSON.stringify({ time: steps * step, label, output }));
  }
}
