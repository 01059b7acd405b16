// The explorer of a front. Users' text only ever enters the page as text nodes.
(() => {
  const root = document.getElementById("explorer");
  const { objectives, signs, variables, limits, designs, balanced } = JSON.parse(
    root.dataset.front,
  );
  // A range is kept by its objective's name, so it outlives a reload with another front.
  const state = history.state?.front ?? { ranges: [], chosen: null };
  const ranges = new Map(state.ranges);
  const rangeOf = (k) => ranges.get(objectives[k]) ?? [null, null];
  const marks = new Map(designs.map((design) => [design, []]));
  const redraws = [];
  const byId = (id) => designs.find((design) => design.id === id);
  const chosen = () => byId(state.chosen) ?? byId(balanced);
  // Names often differ only at their ends.
  const short = (text, most) =>
    text.length > most ? `${text.slice(0, most / 2)}…${text.slice(1 - most / 2)}` : text;

  function number(value, digits = 5) {
    const rounded = Number(value.toPrecision(digits)),
      size = Math.abs(rounded);
    return size && (size < 1e-3 || size >= 1e6)
      ? rounded.toExponential().replace("+", "")
      : `${rounded}`;
  }

  // Each objective gets digits enough to tell the front's designs apart.
  const digits = objectives.map((_, k) => {
    const values = designs.map((design) => design.fun[k]),
      span = Math.max(...values) - Math.min(...values);
    const lost = span ? Math.floor(Math.log10(Math.max(...values.map(Math.abs)) / span)) : 0;
    return Math.min(16, 5 + (lost > 1 ? lost : 0));
  });
  const objective = (value, k) => number(value, digits[k]);

  function add(parent, tag, attributes = {}, text = "") {
    const space = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
    const node = parent.appendChild(document.createElementNS(space, tag));
    set(node, attributes).textContent = text;
    return node;
  }

  function set(node, attributes) {
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return node;
  }

  function table(parent, title, header, rows) {
    const node = add(parent, "table", { "aria-label": title });
    const head = add(add(node, "thead"), "tr"),
      body = add(node, "tbody");
    for (const text of header) add(head, "th", { scope: "col" }, text);
    return rows.map((cells) => {
      const row = add(body, "tr");
      for (const text of cells) add(row, "td", {}, text);
      return row;
    });
  }

  // Between the values of objective k and the pixels `from` and `to`.
  function axis(k, from, to) {
    const values = designs.map((design) => design.fun[k]);
    const least = Math.min(...values),
      most = Math.max(...values);
    const isLog = least > 0 && most > 100 * least;
    const [warp, unwarp] = isLog ? [Math.log10, (v) => 10 ** v] : [(v) => v, (v) => v];
    const pad = 0.05 * (warp(most) - warp(least) || Math.abs(most) || 1);
    const low = warp(least) - pad,
      span = warp(most) + pad - low;
    const power = 10 ** Math.floor(Math.log10(span / 7));
    const step = Math.max(+isLog, power * [1, 2, 5, 10].find((m) => span / (m * power) <= 7));
    const first = Math.ceil(low / step),
      count = Math.floor((low + span) / step) - first + 1;
    const clipped = (share) => Math.min(1, Math.max(0, share || 0));
    const pixel = (value) => from + (to - from) * clipped((warp(value) - low) / span);
    let ticks = Array.from({ length: Math.min(count, 8) }, (_, i) => unwarp((first + i) * step));
    if (isLog && count < 4) {
      ticks = [ticks[0] / 10, ...ticks]
        .flatMap((tick) => [tick, 3 * tick])
        .filter((tick) => warp(tick) >= low && warp(tick) <= low + span);
    }
    return {
      k,
      ticks,
      pixel,
      least,
      most,
      value: (at) => unwarp(low + span * clipped((at - from) / (to - from))),
      // Digits enough to tell one pixel from the next.
      digits: isLog ? 3 : Math.min(15, 3 + Math.ceil(Math.log10(1 + Math.abs(low) / span))),
      band: () => rangeOf(k).map((end, side) => (end === null ? [from, to][side] : pixel(end))),
    };
  }

  function narrow(scale, one, other) {
    const ends = [one, other].map((at) => Number(scale.value(at).toPrecision(scale.digits)));
    ends.sort((a, b) => a - b);
    // An end beyond the front stays open, for designs that are still to come.
    const open = [ends[0] < scale.least, ends[1] > scale.most];
    ranges.set(
      objectives[scale.k],
      ends.map((end, side) => (open[side] ? null : end)),
    );
  }

  // A value counts as it is and as it is shown, so that a typed end keeps its own design.
  const isListed = (design) =>
    design.fun.every((v, k) => {
      const shown = Number(objective(v, k)),
        [low, high] = rangeOf(k);
      return Math.max(v, shown) >= (low ?? v) && Math.min(v, shown) <= (high ?? v);
    });

  // Pointing shows the nearest design, a click keeps it, and a drag narrows the ranges.
  function listen(svg, distance, drag) {
    let start = null,
      hasMoved = false;
    const place = (event) =>
      new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const nearest = (at) => {
      const listed = designs.filter(isListed);
      return (listed.length ? listed : designs).reduce((a, b) =>
        distance(b, at) < distance(a, at) ? b : a,
      );
    };
    svg.onpointerdown = (event) => {
      [start, hasMoved] = [place(event), false];
      svg.setPointerCapture(event.pointerId);
    };
    svg.onpointermove = (event) => {
      const at = place(event);
      if (!start) return show(nearest(at));
      hasMoved ||= Math.hypot(at.x - start.x, at.y - start.y) > 5;
      // A finger that moves is scrolling the page.
      if (hasMoved && event.pointerType !== "touch") (drag(start, at), update());
    };
    svg.onpointerup = (event) => {
      if (start && !hasMoved) choose(nearest(place(event)));
      start = null;
      save();
    };
    svg.onpointercancel = () => (start = null);
    svg.onpointerleave = () => show(chosen());
  }

  function scatter(parent, across, up, width, height) {
    const label = `${objectives[up]} against ${objectives[across]}`;
    const svg = add(parent, "svg", {
      viewBox: `0 0 ${width} ${height}`,
      width,
      class: "pair",
      role: "img",
      "aria-label": label,
    });
    const left = 66,
      bottom = height - 40;
    const x = axis(across, left, width - 16),
      y = axis(up, bottom, 6);
    const band = add(svg, "rect", { class: "band" });
    for (const tick of x.ticks) {
      add(svg, "path", { class: "rule", d: `M${x.pixel(tick)} 6V${bottom}` });
      add(svg, "text", { x: x.pixel(tick), y: bottom + 14, class: "tick" }, number(tick, 10));
    }
    for (const tick of y.ticks) {
      add(svg, "path", { class: "rule", d: `M${left} ${y.pixel(tick)}H${width - 16}` });
      add(svg, "text", { x: left - 4, y: y.pixel(tick) + 4, class: "tick end" }, number(tick, 10));
    }
    add(svg, "path", { class: "axis", d: `M${left} 6V${bottom}H${width - 16}` });
    add(
      svg,
      "text",
      { x: (left + width - 16) / 2, y: height - 6 },
      short(objectives[across], width / 9),
    );
    add(
      svg,
      "text",
      { transform: `translate(13 ${bottom / 2}) rotate(-90)` },
      short(objectives[up], height / 9),
    );
    const centre = ({ fun }) => ({ cx: x.pixel(fun[across]), cy: y.pixel(fun[up]) });
    for (const design of designs)
      marks
        .get(design)
        .push(add(svg, "circle", { ...centre(design), r: width / 120, class: "mark" }));
    const cursor = add(svg, "circle", { r: 7, class: "cursor" });
    redraws.push((design) => {
      const [x0, x1] = x.band(),
        [y0, y1] = y.band();
      const isNarrowed = [...rangeOf(across), ...rangeOf(up)].some((end) => end !== null);
      set(band, {
        x: x0,
        y: y1,
        width: isNarrowed * Math.max(0, x1 - x0),
        height: Math.max(0, y0 - y1),
      });
      set(cursor, centre(design));
    });
    listen(
      svg,
      (design, at) => Math.hypot(centre(design).cx - at.x, centre(design).cy - at.y),
      (start, at) => (narrow(x, start.x, at.x), narrow(y, start.y, at.y)),
    );
  }

  function parallel(parent, width, height) {
    const svg = add(parent, "svg", {
      viewBox: `0 0 ${width} ${height}`,
      width,
      class: "parallel",
      role: "img",
      "aria-label": "Parallel axes",
    });
    svg.style.setProperty("--ink", Math.min(0.6, 4 / Math.sqrt(designs.length)));
    const side = 62,
      gap = (width - 2 * side) / (objectives.length - 1),
      bottom = height - 24;
    const axes = objectives.map((_, k) => axis(k, bottom, 6));
    // Names that do not fit under their axes are numbered, and listed in full.
    const isNumbered = objectives.some((name) => name.length > Math.min(gap, 2 * side) / 8);
    if (isNumbered) {
      const key = add(parent, "ol", { class: "note", style: "width: 100%; margin-top: 0" });
      for (const name of objectives) add(key, "li", {}, name);
    }
    const heights = ({ fun }) => axes.map((scale, k) => scale.pixel(fun[k]));
    const points = (design) =>
      heights(design)
        .map((y, k) => `${side + k * gap},${y}`)
        .join(" ");
    for (const design of designs)
      marks.get(design).push(add(svg, "polyline", { points: points(design), class: "mark" }));
    const cursor = add(svg, "polyline", { class: "cursor" });
    const bands = axes.map((scale, k) => {
      const x = side + k * gap;
      add(svg, "path", { class: "axis", d: `M${x} 6V${bottom}` });
      add(svg, "text", { x, y: height - 6 }, isNumbered ? `${k + 1}` : objectives[k]);
      for (const tick of scale.ticks)
        add(
          svg,
          "text",
          { x: x - 9, y: scale.pixel(tick) + 4, class: "tick end" },
          number(tick, 10),
        );
      return add(svg, "rect", { class: "band", x: x - 7, width: 14 });
    });
    redraws.push((design) => {
      set(cursor, { points: points(design) });
      axes.forEach((scale, k) => {
        const [y0, y1] = scale.band(),
          isNarrowed = rangeOf(k).some((end) => end !== null);
        set(bands[k], { y: y1, height: isNarrowed * Math.max(0, y0 - y1) });
      });
    });
    const along = (at) => Math.min(axes.length - 1, Math.max(0, (at.x - side) / gap));
    listen(
      svg,
      (design, at) => {
        const ys = heights(design),
          k = Math.min(Math.floor(along(at)), axes.length - 2);
        return Math.abs(ys[k] + (along(at) - k) * (ys[k + 1] - ys[k]) - at.y);
      },
      (start, at) => narrow(axes[Math.round(along(start))], start.y, at.y),
    );
  }

  function show(design) {
    for (const redraw of redraws) redraw(design);
    for (const [own, row] of rows) row.classList.toggle("current", own === design);
    detail.replaceChildren();
    add(
      detail,
      "h3",
      {},
      `Design ${design.id}${design.id === balanced ? ", the balanced one" : ""}`,
    );
    if (state.chosen !== null && !byId(state.chosen) && design === chosen()) {
      const text = `Design ${state.chosen}, which you kept, has left the front for a better one.`;
      add(detail, "p", { class: "note", role: "alert" }, text);
    }
    table(
      detail,
      "Objectives",
      ["objective", "value"],
      objectives.map((name, k) => [name, objective(design.fun[k], k)]),
    );
    const margins = design.margins.map(([j, margin, binds, where]) => [
      limits[j][0] + (where && ` (${where})`),
      `${margin} ${limits[j][1]}`.trim() + (binds ? ", binding" : ""),
    ]);
    if (margins.length) table(detail, "Margins", ["limit", "margin"], margins);
    const values = variables.map(([name, unit], j) => [name, `${design.values[j]} ${unit}`]);
    table(detail, "Variables", ["variable", "value"], values);
  }

  function choose(design) {
    state.chosen = design.id;
    show(design);
    save();
  }

  function save() {
    history.replaceState({ ...history.state, front: { ...state, ranges: [...ranges] } }, "");
  }

  function update(typedIn) {
    for (const [design, nodes] of marks)
      for (const node of nodes) node.classList.toggle("out", !isListed(design));
    for (const [input, k, side] of inputs)
      if (input !== typedIn) input.value = rangeOf(k)[side] ?? "";
    count.textContent = `Shortlist: ${designs.filter(isListed).length} of ${designs.length} designs`;
    show(chosen());
  }

  const plots = add(root, "div", { class: "plots" });
  const detail = add(root, "div", { class: "detail scroll" }),
    below = add(root, "div");
  const room = Math.max(300, plots.clientWidth);
  if (objectives.length === 2) scatter(plots, 0, 1, room, 0.66 * room + 20);
  else {
    parallel(plots, room, 260);
    for (let up = 1; up < objectives.length; up++)
      for (let k = 0; k < up; k++) scatter(plots, k, up, 316, 230);
  }

  const inputs = [],
    header = ["objective", "from", "to"];
  const names = objectives.map((name, k) => [
    `${name}, ${signs[k] > 0 ? "lower" : "higher"} is better`,
  ]);
  table(add(below, "div", { class: "ranges" }), "Ranges", header, names).forEach((row, k) => {
    const { least, most } = axis(k, 0, 1);
    for (const side of [0, 1]) {
      const input = add(add(row, "td"), "input", {
        type: "number",
        step: "any",
        placeholder: objective([least, most][side], k),
        "aria-label": `${objectives[k]} ${header[side + 1]}`,
      });
      input.onblur = () => delete input.dataset.isTyping;
      input.oninput = () => {
        // The browser hides a last point or sign from us, so any edit counts until Enter or a blur.
        input.dataset.isTyping = "yes";
        const ends = [...rangeOf(k)];
        ends[side] = input.value === "" ? null : input.valueAsNumber;
        ranges.set(objectives[k], ends);
        (update(input), save());
      };
      input.onchange = input.onblur;
      inputs.push([input, k, side]);
    }
  });
  add(below, "button", { type: "button" }, "Clear the ranges").onclick = () => (
    ranges.clear(),
    update(),
    save()
  );

  const count = add(below, "h3", { role: "status" });
  const rows = new Map(
    table(
      add(below, "div", { class: "shortlist scroll" }),
      "Shortlist",
      ["id", ...objectives, ...variables.map(([name, unit]) => name + (unit && ` (${unit})`))],
      designs.map((design) => [design.id, ...design.fun.map(objective), ...design.values]),
    ).map((row, i) => [designs[i], row]),
  );
  for (const [design, row] of rows) {
    marks.get(design).push(set(row, { tabindex: 0 }));
    row.onpointerenter = () => show(design);
    row.onpointerleave = () => show(chosen());
    row.onfocus = () => choose(design);
  }
  update();
})();
