// Builds the page from its data. Text from the program only ever goes into text nodes.

/**
 * @typedef {[line: string, start: number, end: number]} Place
 * @typedef {{ key?: string, label?: string, text: string, count?: [number, number] | null }} Line
 * @typedef {[place: number, instruction: string, stack: string[], isTruncated: boolean, printed: number]} Step
 * @typedef {object} Data
 * @property {string} title
 * @property {number} status
 * @property {[interpreted: number, compiled: number]} totals
 * @property {string} output
 * @property {{ text: string, place: number | null } | null} trap
 * @property {{ text: string, line: string }[]} findings
 * @property {Step[]} steps
 * @property {number} omittedRoutines
 * @property {Place[]} places
 * @property {Line[]} lines
 * @property {{ title: string, rows: [text: string, place: number | null][] }[]} panes
 *
 * @typedef {{ line?: string, place?: number | null }} Target What is pointed at: a line, or a place in one.
 * @typedef {Target & { element: HTMLElement, list: HTMLElement }} Row
 */

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {Data} */
const data = JSON.parse(byId("data").textContent ?? "");
const slider = /** @type {HTMLInputElement} */ (byId("slider"));
const ROWS_PER_PAGE = 20;

/** The rows of all panes that belong to each source line. @type {Map<string, Row[]>} */
const rowsOfLine = new Map();
/** The element that holds each source line's text. @type {Map<string, HTMLElement>} */
const textOfLine = new Map();
/** @type {string | undefined} */
let litLine;

/** @param {string} tag @param {string} className @param {(string | Node)[]} children */
function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** @param {number} count */
const inFull = (count) => count.toLocaleString("en");
const briefly = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;

/** @param {number | null} place @returns {Target} */
const at = (place) => ({ line: place === null ? undefined : data.places[place][0], place });

/** Scrolls only the row's own pane, and only if the row is out of sight. @param {Row} row */
function reveal({ element, list }) {
  const top = element.offsetTop - list.scrollTop;
  if (top < 0 || top + element.offsetHeight > list.clientHeight) {
    list.scrollTop = element.offsetTop - list.clientHeight / 3;
  }
}

/** Scrolls the source sideways if its mark is out of sight. @param {HTMLElement} list */
function revealMark(list) {
  const mark = list.querySelector("mark");
  if (!mark) return;
  const left = mark.offsetLeft - list.scrollLeft;
  if (left < 0 || left + mark.offsetWidth > list.clientWidth) {
    const isOnFirstScreen = mark.offsetLeft + mark.offsetWidth <= list.clientWidth;
    list.scrollLeft = isOnFirstScreen ? 0 : mark.offsetLeft - list.clientWidth / 3;
  }
}

/** Marks one part of a source line, or none. @param {string} line @param {Place} [place] */
function markText(line, place) {
  const span = textOfLine.get(line);
  const text = span?.textContent ?? "";
  const [, start, end] = place ?? ["", 0, 0];
  const marked = start < end ? [make("mark", "", text.slice(start, end))] : [];
  span?.replaceChildren(text.slice(0, start), ...marked, text.slice(end));
}

/** Lights a target's rows in every pane. @param {Target} target @param {HTMLElement} [unmoved] */
function light({ line, place }, unmoved) {
  if (litLine !== undefined) {
    markText(litLine);
    for (const row of rowsOfLine.get(litLine) ?? []) row.element.classList.remove("lit", "exact");
  }
  litLine = line;
  if (line === undefined) return;
  const hasPlace = typeof place === "number";
  markText(line, hasPlace ? data.places[place] : undefined);
  const rows = rowsOfLine.get(line) ?? [];
  const exact = rows.filter((row) => hasPlace && row.place === place);
  for (const row of rows) row.element.classList.add("lit");
  for (const row of exact) row.element.classList.add("exact");
  const done = new Set([unmoved]);
  for (const row of [...exact, ...rows]) {
    if (!done.has(row.list)) reveal(row);
    done.add(row.list);
  }
  revealMark(byId("pane0"));
}

/** Adds a list in which the pointer or the arrow keys choose a row.
 * @param {string} title @param {(Target & { element: HTMLElement })[]} contents */
function addPane(title, contents) {
  const list = make("div", "rows");
  const name = `pane${byId("panes").childElementCount}`;
  Object.assign(list, { id: name, tabIndex: 0, role: "listbox", ariaLabel: title });
  const rows = contents.map((content, index) => {
    const row = { ...content, list };
    Object.assign(row.element, { id: `${name}-${index}`, role: "option" });
    list.append(row.element);
    if (row.line !== undefined) {
      if (!rowsOfLine.has(row.line)) rowsOfLine.set(row.line, []);
      rowsOfLine.get(row.line)?.push(row);
    }
    return row;
  });

  let chosen = -1;
  /** @param {number} index */
  const choose = (index) => {
    rows[chosen]?.element.removeAttribute("aria-selected");
    chosen = Math.max(0, Math.min(index, rows.length - 1));
    rows[chosen].element.setAttribute("aria-selected", "true");
    list.setAttribute("aria-activedescendant", rows[chosen].element.id);
    light(rows[chosen], list);
  };
  for (const type of ["pointermove", "click"]) {
    list.addEventListener(type, ({ target }) => {
      const element = target instanceof Element ? target.closest(".row") : null;
      const index = Number(element?.id.split("-")[1]);
      if (element && (index !== chosen || type === "click" || rows[index].line !== litLine)) choose(index);
    });
  }
  list.addEventListener("keydown", (event) => {
    /** @type {Record<string, number | undefined>} */
    const moves = {
      ArrowDown: 1,
      ArrowUp: -1,
      PageDown: ROWS_PER_PAGE,
      PageUp: -ROWS_PER_PAGE,
      End: rows.length,
      Home: -rows.length,
    };
    const move = moves[event.key];
    if (move === undefined) return;
    event.preventDefault();
    // After a move in another pane, go on from the counterpart here.
    const counterpart = rows.findIndex((row) => row.line !== undefined && row.line === litLine);
    choose((counterpart >= 0 && rows[chosen]?.line !== litLine ? counterpart : chosen) + move);
    reveal(rows[chosen]);
  });
  byId("panes").append(make("section", "", make("h2", "", title), list));
}

/** @param {Line} line */
function sourceRow({ key, label, text, count }) {
  if (key === undefined) return { element: make("div", "row remark", text) };
  const gauge = make("span", "count");
  if (count) {
    const [interpreted, compiled] = count;
    gauge.textContent = briefly(interpreted + compiled);
    gauge.title = `${inFull(interpreted)} interpreted, ${inFull(compiled)} compiled`;
    gauge.style.setProperty("--share", `${(100 * interpreted) / (interpreted + compiled)}%`);
    gauge.ariaLabel = gauge.title;
  }
  const span = make("span", "text", text);
  textOfLine.set(key, span);
  return { line: key, element: make("div", "row", gauge, make("span", "label", label ?? ""), span) };
}

/** @param {"trap" | "finding"} kind @param {string} text @param {Target} target */
function addProblem(kind, text, target) {
  const button = make("button", kind, make("pre", "", text));
  button.addEventListener("click", () => light(target));
  byId("problems").append(button);
  textOfLine.get(target.line ?? "")?.parentElement?.classList.add(kind);
}

/** Shows the state before a step. One past the last shows how the run ended. @param {number} index */
function showStep(index) {
  slider.valueAsNumber = index;
  const step = data.steps[slider.valueAsNumber];
  const total = data.totals[0] + data.totals[1];
  const printed = step ? step[4] : data.output.length;
  byId("printed").textContent = data.output.slice(0, printed);
  byId("unprinted").textContent = data.output.slice(printed);
  byId("stack").hidden = !step;
  if (!step) {
    const skipped = total > data.steps.length ? ` Only the first ${inFull(data.steps.length)} steps were kept.` : "";
    byId("position").textContent = `The run has ended.${skipped}`;
    return light(at(data.trap?.place ?? null));
  }
  const [place, instruction, cells, isTruncated] = step;
  const number = inFull(slider.valueAsNumber + 1);
  byId("position").replaceChildren(`Step ${number} of ${inFull(total)}, before `, make("code", "", instruction));
  byId("stack").replaceChildren(...[...(isTruncated ? ["…"] : []), ...cells].map((cell) => make("li", "", cell)));
  byId("stack").scrollLeft = byId("stack").scrollWidth;
  light(at(place));
}

function summary() {
  const [interpreted, compiled] = data.totals.map(inFull);
  const ending = data.trap ? "Trapped" : `Ended with status ${data.status}`;
  const omitted = data.omittedRoutines > 0 ? ` ${inFull(data.omittedRoutines)} routines are left out.` : "";
  return `${ending} after ${interpreted} interpreted and ${compiled} compiled instructions.${omitted}`;
}

document.title = `${data.title} in cairn`;
byId("title").textContent = data.title;
byId("summary").textContent = summary();
addPane("Source, and how often each line ran", data.lines.map(sourceRow));
for (const { title, rows } of data.panes) {
  addPane(
    title,
    rows.map(([text, place]) => ({ ...at(place), element: make("div", place === null ? "row remark" : "row", text) })),
  );
}
if (data.trap) addProblem("trap", data.trap.text, at(data.trap.place));
for (const { text, line } of data.findings) addProblem("finding", text, { line });

slider.max = String(data.steps.length);
slider.addEventListener("input", () => showStep(slider.valueAsNumber));
byId("back").addEventListener("click", () => showStep(slider.valueAsNumber - 1));
byId("next").addEventListener("click", () => showStep(slider.valueAsNumber + 1));
document.addEventListener("keydown", (event) => {
  const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  // With Shift the keys are left to scroll a pane sideways, and the slider has its own use for them.
  if (move && event.target !== slider && !(event.shiftKey || event.altKey || event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    showStep(slider.valueAsNumber + move);
  }
});
showStep(data.trap ? data.steps.length : 0);
