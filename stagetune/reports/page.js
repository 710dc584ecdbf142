// Draws each chart when it nears the window, so that the page opens at once. packing.py writes the data.
"use strict";
(() => {
  const stored = JSON.parse(document.getElementById("charts").textContent);
  const places = [...document.querySelectorAll(".chart")];
  const near = new Set();
  const config = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
    toImageButtonOptions: { scale: 2 },
  };

  const buttonsOf = (place) => [...place.parentNode.querySelectorAll(".views button")];

  function floats(index) {
    return new Float32Array(Uint8Array.from(atob(stored.arrays[index]), (letter) => letter.charCodeAt(0)).buffer);
  }

  function draw(place) {
    const wanted = buttonsOf(place).find((button) => button.ariaPressed === "true").dataset.chart;
    if (place.dataset.drawn === wanted) return;
    const { data, layout } = structuredClone(stored.charts[wanted]);
    for (const trace of data) {
      for (const column of ["x", "y", "customdata"]) {
        if (typeof trace[column] === "number") trace[column] = floats(trace[column]);
      }
    }
    Plotly.newPlot(place, data, layout, config);
    place.dataset.drawn = wanted;
  }

  // Choosing an axis in one card chooses it in every card that has it.
  function choose(view) {
    for (const buttons of places.map(buttonsOf)) {
      if (buttons.some((button) => button.textContent === view)) {
        for (const button of buttons) button.ariaPressed = String(button.textContent === view);
      }
    }
    near.forEach(draw);
  }

  const watcher = new IntersectionObserver(
    (changes) => {
      for (const { target, isIntersecting } of changes) near[isIntersecting ? "add" : "delete"](target);
      near.forEach(draw);
    },
    { rootMargin: "300px" },
  );
  for (const place of places) {
    buttonsOf(place).forEach((button, index) => {
      button.ariaPressed = String(index === 0);
      button.addEventListener("click", () => choose(button.textContent));
    });
    watcher.observe(place);
  }
  const views = new Set(places.flatMap(buttonsOf).map((button) => button.textContent).filter(Boolean));
  document.body.classList.toggle("one-view", views.size < 2);
  // In a notebook's frame, following such a link would load the notebook's own address.
  for (const link of document.querySelectorAll("nav a")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      document.querySelector(link.hash).scrollIntoView();
    });
  }
  addEventListener("beforeprint", () => places.forEach(draw));
})();
