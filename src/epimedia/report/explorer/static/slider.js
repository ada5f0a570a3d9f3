// One parameter's slider, and the box in which its value can be typed.

import { put } from "./dom.js";

export const shortly = (value) => {
  const size = Math.abs(value), rounded = Number(value.toPrecision(7));
  const isPlain = size === 0 || (size >= 1e-4 && size < 1e9);
  return isPlain ? String(rounded) : rounded.toExponential().replace("+", "");
};

// Anything but a number is passed on as text, for the model's own grammar to read or refuse.
export const typedIn = (box) => {
  const text = box.value.trim();
  return text === "" ? null : Number.isFinite(Number(text)) ? Number(text) : text;
};

export class Slider {
  // `onSet` is given the new value, or null for that of the model.
  constructor(row, { name, value, stops }, onSet) {
    Object.assign(this, { row, name, usualStops: stops });
    [this.box, this.range] = row.querySelectorAll("input");
    this.undo = row.querySelector(".undo");
    this.show(value);
    this.range.addEventListener("input", () => {
      this.write(this.stops[this.range.valueAsNumber]);
      onSet(this.value);
    });
    this.box.addEventListener("change", () => {
      const given = typedIn(this.box);
      this.value = null;
      if (typeof given === "number") this.show(given);
      onSet(given);
    });
    this.undo.addEventListener("click", () => {
      onSet(null);
      this.range.focus();
    });
  }

  // A value between two stops, or past the last, becomes a stop itself.
  show(value) {
    if (value === this.value) return;
    const others = this.usualStops.filter((x) => Math.abs(x - value) > 1e-12 * Math.abs(value));
    this.stops = [...others, value].sort((a, b) => a - b);
    this.range.max = this.stops.length - 1;
    this.range.value = this.stops.indexOf(value);
    this.write(value);
  }

  write(value) {
    this.value = value;
    this.box.value = shortly(value);
    this.range.setAttribute("aria-valuetext", this.box.value);
  }

  // Of a value that the model could not compute.
  blank() {
    this.value = null;
    this.box.value = "";
    this.range.setAttribute("aria-valuetext", "no value");
  }

  describe(formula) {
    this.row.classList.toggle("computed", formula !== undefined);
    put(this.row.querySelector(".formula"), "textContent", formula ? `follows ${formula}` : "");
  }
}
