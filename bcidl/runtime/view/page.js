// Polls the server for new steps, and draws the last seconds. Names are only ever set as text.
"use strict";

const byId = (id) => document.getElementById(id);
const shown = (value) => Number(value.toPrecision(3)).toString();

function add(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function addRow(parent, name, tag, className) {
  const row = add(parent, "div", "row");
  add(row, "span", "name", name).title = name;
  return { row, middle: add(row, tag, className), last: add(row, "span") };
}

function build(about) {
  document.title = byId("name").textContent = about.name;
  byId("stamp").textContent = about.simulated ? "Trained on simulated signals" : "";
  const channels = Object.entries(about.streams).flatMap(([stream, own], number) => {
    add(byId("signals"), "h2", "", `${stream}: the last ${about.seconds} s, each channel on its own scale`);
    return own.channels.map((name, index) => {
      const parts = addRow(byId("signals"), name, "canvas");
      parts.row.style.setProperty("--height", own.channels.length > 16 ? "22px" : "48px");
      parts.last.className = "health";
      const usual = about.ranges?.streams[stream]?.high[index] ?? 0;
      return { ...parts, stream, name, number, index, usual };
    });
  });
  const outputs = about.outputs.map((name) => addRow(byId("outputs"), name, "div", "bar"));
  return { channels, outputs: outputs.map((parts) => ({ ...parts, fill: add(parts.middle, "div") })) };
}

function trace(channel, steps, slots, isBad) {
  const canvas = channel.middle, pen = canvas.getContext("2d");
  const width = (canvas.width = canvas.clientWidth * devicePixelRatio);
  const height = (canvas.height = canvas.clientHeight * devicePixelRatio);
  const samples = steps.flatMap((step) => step.raw[channel.number][channel.index]);
  let low = Infinity, high = -Infinity;
  for (const value of samples) if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  // No smaller a scale than half of training's largest, so that rest looks like rest.
  const span = Math.max(high - low, channel.usual / 2) || 1, room = (samples.length * slots) / steps.length;
  pen.strokeStyle = isBad ? "#c1272d" : "#0072b2";
  pen.lineWidth = devicePixelRatio;
  samples.forEach((value, at) => {
    const x = (width * (room - samples.length + at)) / room, y = height * (0.5 - (0.9 * (value - (low + high) / 2)) / span);
    if (value !== null) samples[at - 1] === null ? pen.moveTo(x, y) : pen.lineTo(x, y);
  });
  pen.stroke();
}

function draw(about, page, steps) {
  const last = steps.at(-1), isClasses = about.task === "classification";
  byId("status").className = last.fault ? "safe" : "";
  byId("command").textContent = isClasses ? last.command : last.command.map(shown).join(",  ");
  byId("reason").textContent = last.fault ? `Safe command (${last.fault}): ${last.reason}` : last.reason ?? last.say ?? "Live";
  const signal = steps.filter((step) => step.raw);
  for (const channel of page.channels) {
    const fault = last.bad.find(([stream, name]) => stream === channel.stream && name === channel.name)?.[2];
    const isMissing = !last.raw || last.raw[channel.number][channel.index].includes(null);
    channel.row.classList.toggle("bad", Boolean(fault) || isMissing);
    channel.last.textContent = fault ?? (isMissing ? "no samples" : "ok");
    trace(channel, signal, Math.ceil(about.seconds / about.step), fault);
  }
  page.outputs.forEach(({ fill, last: figure }, index) => {
    const value = last.output?.[index], all = steps.filter((step) => step.output).map((step) => step.output[index]);
    const targets = about.ranges?.targets ?? { low: {}, high: {} };
    const [low, high] = isClasses ? [0, 1] : [targets.low[index] ?? Math.min(...all), targets.high[index] ?? Math.max(...all)];
    fill.style.width = `${Math.max(0, Math.min(100, (100 * ((value ?? low) - low)) / (high - low || 1)))}%`;
    figure.textContent = value === undefined ? "–" : isClasses ? `${Math.round(100 * value)} %` : shown(value);
  });
  const times = steps.filter((step) => step.latency !== null).map((step) => 1000 * step.latency).sort((a, b) => a - b);
  byId("latency").textContent = times.length ? `median ${shown(times[times.length >> 1])} ms, longest ${shown(times.at(-1))} ms` : "–";
}

async function follow() {
  const fetched = async (path) => (await fetch(path)).json();
  let steps = [];
  try {
    const about = await fetched("about"), page = build(about);
    while (steps.at(-1)?.fault !== "stopped") {
      const fresh = await fetched(`steps?${steps.at(-1)?.number ?? 0}`);
      steps = [...steps, ...fresh].slice(-Math.ceil(about.seconds / about.step));
      if (fresh.length) draw(about, page, steps);
      await new Promise((resolve) => setTimeout(resolve, 80));
    }
  } catch (error) {
    if (!(error instanceof TypeError && /fetch|load/i.test(error.message))) throw error;
    byId("status").className = "safe";
    byId("command").textContent = "–";
    byId("reason").textContent = "bcidl no longer answers. What is drawn is old.";
  }
}

follow();
