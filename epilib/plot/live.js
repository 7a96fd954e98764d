// Two elements that run in the page: a lattice of any model, and a collapse tuned by hand.
// Each reads all that it needs from the JSON in its attribute `data-spec`.
(() => {
  if (customElements.get("epilib-lattice")) return;

  const make = (parent, tag, style = "", properties = {}) => {
    const element = Object.assign(document.createElement(tag), properties);
    element.style.cssText = style;
    return parent.appendChild(element);
  };
  const describe = (canvas, ariaLabel) => Object.assign(canvas, { role: "img", ariaLabel });
  const ROW = "display:flex;flex-wrap:wrap;gap:.4rem 1rem;justify-content:center;align-items:center;margin:.4rem 0";
  const CANVAS = "background:white;border-radius:.3rem;max-width:100%;";
  const BUTTON = "background:none;border:1px solid #888;border-radius:.3rem;color:inherit;min-width:4.5rem";

  // Once the element is defined, a further one is built before the parser has reached its still.
  function removeStill(element) {
    element.replaceChildren();
    make(element, "style", "", { textContent: `${element.localName} > img { display: none }` });
  }

  function addSliders(parent, sliders, values, changed) {
    const row = make(parent, "div", ROW);
    for (const { name, label, low, high } of sliders) {
      const box = make(row, "label", "display:flex;gap:.4rem;align-items:center;margin:0", { textContent: label });
      const input = make(box, "input", "width:9rem", { type: "range", name, min: low, max: high, step: "any" });
      const output = make(box, "output", "min-width:3.6rem;text-align:left");
      const digits = Math.max(0, 2 - Math.floor(Math.log10(high - low)));
      input.value = values[name];
      output.value = values[name].toFixed(digits);
      input.oninput = () => {
        values[name] = +input.value;
        output.value = values[name].toFixed(digits);
        changed();
      };
    }
  }

  // Clears a canvas and draws axes on it. Returns a function that draws a line through points.
  function chart(canvas, x, y) {
    const pen = canvas.getContext("2d"), [left, right, top, bottom] = [110, canvas.width - 30, 20, canvas.height - 90];
    const across = (value) => left + ((right - left) * (value - x.low)) / (x.high - x.low);
    const up = (value) => bottom + ((top - bottom) * (value - y.low)) / (y.high - y.low);
    canvas.width = canvas.width;  // clears it and its clip; Safari has had pen.reset() only since 17.3
    Object.assign(pen, { font: "24px sans-serif", fillStyle: "#222", strokeStyle: "#222", lineWidth: 2 });
    pen.strokeRect(left, top, right - left, bottom - top);
    pen.textAlign = "right";
    for (const [value, text] of y.ticks) pen.fillText(text, left - 8, up(value) + 8);
    pen.textAlign = "center";
    for (const [value, text] of x.ticks) pen.fillText(text, across(value), bottom + 30);
    writeLabel(pen, x.label, (left + right) / 2, bottom + 70);
    pen.rotate(-Math.PI / 2);
    writeLabel(pen, y.label, -(top + bottom) / 2, 28);
    pen.resetTransform();
    pen.rect(left, top, right - left, bottom - top);
    pen.clip();
    return (points, colour) => {
      Object.assign(pen, { strokeStyle: colour, lineWidth: 3 }).beginPath();
      for (const [a, b] of points) pen.lineTo(across(a), up(b));
      pen.stroke();
    };
  }

  // What follows a caret is written as a superscript.
  function writeLabel(pen, text, x, y) {
    const [base, power = ""] = text.split("^"), end = x + pen.measureText(base).width / 2;
    pen.fillText(base, x, y);
    pen.save();
    Object.assign(pen, { font: "18px sans-serif", textAlign: "left" }).fillText(power, end, y - 10);
    pen.restore();
  }

  const ROUNDING = Number.EPSILON / 2;

  // A rate is a number, a parameter's name, or a list of an operator and its operands.
  // Returns its value, and a bound on the relative error that rounding has given that.
  function evaluate(rate, values) {
    if (!Array.isArray(rate)) return { value: typeof rate === "string" ? values[rate] : rate, error: ROUNDING };
    const operands = rate.slice(1).map((each) => evaluate(each, values));
    const sumOf = (term) => operands.reduce((sum, operand) => sum + term(operand), 0);
    if (rate[0] === "^") {
      const [base, exponent] = operands, value = base.value ** exponent.value;
      const inherited = Math.abs(exponent.value) * base.error + Math.abs(Math.log(Math.abs(value))) * exponent.error;
      return { value, error: value ? inherited + 2 * ROUNDING : 0 };
    }
    if (rate[0] === "*") {
      const value = operands.reduce((product, operand) => product * operand.value, 1);
      return { value, error: sumOf(({ error }) => error + ROUNDING) };
    }
    // Python adds the decimals exactly, so that 1 - a - b is zero at a = 0.9, b = 0.1.
    const sum = sumOf(({ value }) => value);
    const rounding = sumOf(({ value, error }) => Math.abs(value) * (error + (operands.length - 1) * ROUNDING));
    if (Math.abs(sum) <= rounding && Number.isFinite(sum)) return { value: 0, error: 0 };
    return { value: sum, error: rounding / Math.abs(sum) };
  }

  // Each attempt picks a node, a neighbour and a point on a line as long as the highest total rate.
  // That is the model's Markov chain, observed after the mean number of attempts.
  class Lattice {
    constructor(spec, values) {
      Object.assign(this, { spec, values, nodes: new Uint8Array(spec.side ** 2), time: 0 });
      this.setRates();
      const order = this.nodes.slice();
      let filled = 0;
      spec.counts.forEach((count, state) => order.fill(state, filled, (filled += count)));
      order.forEach((state, k) => {
        const other = Math.floor(Math.random() * (k + 1));
        this.nodes[k] = this.nodes[other];
        this.nodes[other] = state;
      });
    }

    // For each state of a node and of its neighbour, the moves that the two can make.
    setRates() {
      const { spec, values } = this, count = spec.states.length;
      this.rates = spec.moves.map(({ rate }) => evaluate(rate, values).value);
      this.moves = Array.from({ length: count ** 2 }, () => []);
      spec.moves.forEach(({ before, after }, k) => {
        for (const theirs of before.length > 1 ? [before[1]] : spec.states.keys())
          this.moves[before[0] * count + theirs].push({ rate: this.rates[k], mine: after[0], theirs: after[1] ?? theirs, second: before[2] });
      });
      this.pace = Math.max(...this.moves.map((list) => list.reduce((sum, move) => sum + move.rate, 0)));
      this.valid = this.rates.every((rate) => rate >= 0 && rate < Infinity);
    }

    neighbour(node, way) {
      const { side } = this.spec, size = this.nodes.length, column = node % side;
      return way & 1
        ? (node + (way & 2 ? side : size - side)) % size
        : node - column + ((column + (way & 2 ? 1 : side - 1)) % side);
    }

    anotherNeighbour(node, first) {
      let second = first;
      while (second === first) second = this.neighbour(node, Math.floor(Math.random() * 4));
      return second;
    }

    advance(duration) {
      const { nodes, moves, pace } = this, count = this.spec.states.length, size = nodes.length;
      for (let left = Math.floor(duration * pace * size + Math.random()); left > 0; left--) {
        const edge = Math.floor(Math.random() * 4 * size), node = edge >> 2, other = this.neighbour(node, edge);
        let point = Math.random() * pace;
        for (const move of moves[nodes[node] * count + nodes[other]]) {
          if ((point -= move.rate) >= 0) continue;
          if (move.second === undefined || move.second === nodes[this.anotherNeighbour(node, other)]) {
            nodes[node] = move.mine;
            nodes[other] = move.theirs;
          }
          break;
        }
      }
      this.time += duration;
    }

    density() {
      return this.nodes.reduce((sum, state) => sum + this.spec.infected[state], 0) / this.nodes.length;
    }
  }

  const SECONDS_SHOWN = 20, LONGEST_FRAME = 0.05, MOST_ATTEMPTS = 1e6;

  customElements.define("epilib-lattice", class extends HTMLElement {
    connectedCallback() {
      this.watcher = new IntersectionObserver((seen) => { this.inView = seen.at(-1).isIntersecting; });
      this.watcher.observe(this);
      if (!this.spec) this.build();
      this.request = requestAnimationFrame((now) => this.frame(now, now));
    }

    disconnectedCallback() {
      this.watcher.disconnect();
      cancelAnimationFrame(this.request);
    }

    build() {
      const spec = (this.spec = JSON.parse(this.dataset.spec));
      removeStill(this);
      const views = make(this, "div", ROW), square = { width: spec.side, height: spec.side };
      this.picture = make(views, "canvas", CANVAS + "width:300px;image-rendering:pixelated", square);
      // Beside the lattice or, on a phone, under it, with the sliders first.
      const beside = make(views, "div", "flex:0 1 380px;min-width:0");
      addSliders(beside, spec.sliders, spec.values, () => { this.lattice.setRates(); this.draw(); });
      this.plot = make(beside, "canvas", CANVAS + "width:380px", { width: 760, height: 460 });
      describe(this.picture, "The lattice");
      describe(this.plot, "The infected density against time");
      const row = make(this, "div", ROW), pause = make(row, "button", BUTTON);
      const setRunning = (running) => { this.running = running; pause.textContent = running ? "Pause" : "Play"; };
      pause.onclick = () => setRunning(!this.running);
      setRunning(!matchMedia("(prefers-reduced-motion: reduce)").matches);
      make(row, "button", BUTTON, { textContent: "Reset", onclick: () => this.reset() });
      spec.states.forEach((name, state) => {
        const key = make(row, "span"), swatch = "display:inline-block;width:1em;height:1em;border:1px solid #888;";
        make(key, "span", `${swatch}vertical-align:middle;background:rgb(${spec.colours[state]})`);
        key.append(` ${name}`);
      });
      this.status = make(row, "span", "min-width:11rem;text-align:left;font-variant-numeric:tabular-nums", { role: "timer" });
      this.reset();
    }

    reset() {
      this.lattice = new Lattice(this.spec, this.spec.values);
      this.history = [[0, this.lattice.density()]];
      this.draw();
    }

    frame(now, before) {
      const { lattice, spec } = this;
      if (this.running && this.inView && lattice.valid) {
        const wanted = spec.speed * Math.min((now - before) / 1000, LONGEST_FRAME);
        lattice.advance(Math.min(wanted, MOST_ATTEMPTS / (lattice.pace * lattice.nodes.length)));
        this.history.push([lattice.time, lattice.density()]);
        while (this.history[0][0] < lattice.time - SECONDS_SHOWN * spec.speed) this.history.shift();
        this.draw();
      }
      this.request = requestAnimationFrame((next) => this.frame(next, now));
    }

    draw() {
      const { lattice, spec } = this, image = new ImageData(spec.side, spec.side);
      const colours = spec.colours.map((rgb) => [...rgb, 255]), span = SECONDS_SHOWN * spec.speed;
      lattice.nodes.forEach((state, node) => image.data.set(colours[state], 4 * node));
      this.picture.getContext("2d").putImageData(image, 0, 0);
      const low = Math.max(0, lattice.time - span), marks = [0, 1, 2, 3].map((k) => ((Math.ceil((4 * low) / span) + k) * span) / 4);
      const time = { low, high: low + span, label: "time", ticks: marks.map((t) => [t, +t.toPrecision(6)]) };
      const density = { low: 0, high: 1, label: "infected density", ticks: [0, 0.25, 0.5, 0.75, 1].map((y) => [y, y]) };
      chart(this.plot, time, density)(this.history, spec.ink);
      const state = lattice.density() ? `density ${lattice.density().toFixed(3)}` : "nobody is infected";
      this.status.textContent = lattice.valid ? `t = ${lattice.time.toFixed(0)}, ${state}` : "a rate is negative";
    }
  });

  function decades(logs, label) {
    const low = Math.min(...logs) - 0.1, high = Math.max(...logs) + 0.1, ticks = [];
    for (let power = Math.ceil(low); power <= high; power += Math.ceil((high - low) / 6))
      ticks.push([power, Math.abs(power) < 4 ? +(10 ** power).toPrecision(1) : `1e${power}`]);
    return { low, high, ticks, label };
  }

  customElements.define("epilib-collapse", class extends HTMLElement {
    connectedCallback() {
      if (this.spec) return;
      this.spec = JSON.parse(this.dataset.spec);
      removeStill(this);
      this.plot = make(make(this, "div", ROW), "canvas", CANVAS + "width:520px", { width: 1040, height: 680 });
      describe(this.plot, "The rescaled decays");
      addSliders(this, this.spec.sliders, this.spec.values, () => this.draw());
      this.draw();
    }

    draw() {
      const { critical, delta, nu_parallel } = this.spec.values, log = Math.log10;
      this.lines = this.spec.curves.map(({ value, x, y }) => {
        const shift = nu_parallel * log(Math.max(Math.abs(value - critical), 1e-6));
        return x.map((t, k) => [log(t) + shift, log(y[k]) + delta * log(t)]);
      });
      const axis = (k, label) => decades(this.lines.flat().map((point) => point[k]), label);
      const line = chart(this.plot, axis(0, "t |Δ|^ν∥"), axis(1, "ρ t^δ"));
      this.lines.forEach((points, k) => line(points, this.spec.curves[k].colour));
    }
  });
})();
