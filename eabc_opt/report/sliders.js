// Shows the forecasts that the report has computed for each place of each slider.
(() => {
  const home = document.getElementById("sliders");
  const { rows, sliders } = JSON.parse(home.dataset.sliders);
  const add = (parent, tag, text = "") =>
    Object.assign(parent.appendChild(document.createElement(tag)), { textContent: text });

  const controls = add(home, "div");
  const table = add(add(home, "div"), "table");
  table.setAttribute("aria-label", "What if");
  table.setAttribute("aria-live", "polite");
  const cells = rows.map((name) => {
    const row = add(table, "tr");
    add(row, "td", name).className = "words";
    return Object.assign(add(row, "td"), { className: "words" });
  });

  const show = (moved, place) => {
    for (const slider of sliders) {
      slider.input.value = slider === moved ? place : slider.start;
      slider.output.textContent = slider.values[slider.input.value];
    }
    moved.cells[place].forEach((text, k) => (cells[k].textContent = text));
  };

  for (const slider of sliders) {
    const label = add(controls, "label");
    add(label, "span", slider.name);
    const range = { type: "range", min: 0, max: slider.values.length - 1 };
    slider.input = Object.assign(add(label, "input"), range);
    slider.output = add(label, "output");
    slider.input.addEventListener("input", () => show(slider, slider.input.valueAsNumber));
  }
  show(sliders[0], sliders[0].start);
})();
