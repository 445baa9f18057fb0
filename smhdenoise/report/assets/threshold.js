// The threshold on the score histogram: its counts, its particles and its command.
"use strict";

const SHOWN = 6; // particles on each side

const byId = (id) => document.getElementById(id);
const slider = byId("threshold");
const keptAt = JSON.parse(byId("histogram").dataset.kept);
const outcomes = JSON.parse(byId("histogram").dataset.outcomes);
const total = keptAt[0];
const score = (pair) => Number(pair.dataset.score);
const pairs = [
  ...document.querySelectorAll("#particles .pair"),
  ...byId("samples").content.querySelectorAll(".pair"),
].sort((a, b) => score(a) - score(b));

function showSide(side, count, nearest) {
  side.querySelector(".count").textContent = count.toLocaleString("en-US");
  side.querySelector(".fraction").textContent = `(${((100 * count) / total).toFixed(1)} %)`;
  side.querySelector(".pairs").replaceChildren(...nearest.map((pair) => pair.cloneNode(true)));
}

function update() {
  const threshold = Number(slider.value);
  const text = threshold.toFixed(2);
  const step = Math.round(threshold * (keptAt.length - 1));
  const kept = keptAt[step];
  if (outcomes.length) {
    const [purity, loss] = outcomes[step].map((share) => (100 * share).toFixed(0));
    byId("outcome").textContent = kept
      ? `At ${text}, expect ${purity} % of the kept picks to be particles, and ${loss} % of all particles to be lost.`
      : "";
  }
  byId("histogram").style.setProperty("--threshold", `${100 * threshold}%`);
  for (const label of document.querySelectorAll("[data-threshold]")) label.textContent = text;
  slider.setAttribute("aria-valuetext", `${text}, which keeps ${kept} of ${total} picks`);
  showSide(byId("dropped"), total - kept, pairs.filter((p) => score(p) < threshold).slice(-SHOWN));
  showSide(byId("kept"), kept, pairs.filter((p) => score(p) >= threshold).slice(0, SHOWN));
  byId("nothing").hidden = kept > 0;
  byId("copy").textContent = "Copy";
}

slider.addEventListener("input", update);
update();
