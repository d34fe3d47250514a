// Every page works without this script. It adds local times, countdowns, line numbers and live updates.
"use strict";

// findAll returns the elements that match a selector, as an array.
function findAll(selector, parent = document) {
  return [...parent.querySelectorAll(selector)];
}

function sleep(seconds) {
  return new Promise((resolve) => setTimeout(resolve, seconds * 1000));
}

function twoDigits(number) {
  return String(number).padStart(2, "0");
}

// Times

const DAY_FORMAT = { day: "numeric", month: "short" };
const CLOCK_FORMAT = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };

// showLocalTimes rewrites each <time> in the browser's zone, followed by the time in UTC in brackets.
function showLocalTimes(parent) {
  for (const element of findAll("time", parent)) {
    const time = new Date(element.dateTime);
    if (time.getTimezoneOffset() === 0) {
      continue;
    }

    const utcElement = document.createElement("small");
    utcElement.textContent = `(${formatUTCTime(time)} UTC)`;
    element.replaceChildren(formatLocalTime(time), " ", utcElement);
  }
}

// formatLocalTime includes the year only if it is not the present year.
function formatLocalTime(time) {
  const isThisYear = time.getFullYear() === new Date().getFullYear();
  const yearFormat = isThisYear ? {} : { year: "numeric" };
  return time.toLocaleString(undefined, { ...DAY_FORMAT, ...yearFormat, ...CLOCK_FORMAT });
}

// formatUTCTime includes the day only if it differs from the local day.
function formatUTCTime(time) {
  const isSameDay = time.getDate() === time.getUTCDate();
  const dayFormat = isSameDay ? {} : DAY_FORMAT;
  return time.toLocaleString(undefined, { ...dayFormat, ...CLOCK_FORMAT, timeZone: "UTC" });
}

// startCountdowns shows how long each offer is still open. It counts by the planner's clock, because the browser's may be wrong.
function startCountdowns(offersForm) {
  const clockOffset = new Date(offersForm.dataset.now) - Date.now();

  function updateAll() {
    const plannerNow = Date.now() + clockOffset;
    for (const label of findAll("[data-expires]", offersForm)) {
      updateCountdown(label, plannerNow);
    }
  }

  updateAll();
  setInterval(updateAll, 1000);
}

function updateCountdown(label, plannerNow) {
  const secondsLeft = Math.floor((new Date(label.dataset.expires) - plannerNow) / 1000);
  const hasExpired = secondsLeft <= 0;
  if (hasExpired) {
    label.textContent = "expired";
  } else {
    label.textContent = `expires in ${Math.floor(secondsLeft / 60)}:${twoDigits(secondsLeft % 60)}`;
  }

  for (const button of findAll("button", label.closest(".offer"))) {
    button.disabled = hasExpired;
  }
}

// useLocalZone makes the start time of the home page's form count in the browser's zone, and not in UTC.
function useLocalZone(form) {
  const hint = form.querySelector("#start-hint:not(.wrong)");
  if (hint) {
    hint.textContent = hint.textContent.replace("In UTC", "In your own time zone");
  }

  form.addEventListener("submit", () => {
    // Summer time may begin or end before the start, so the offset is taken at the start itself.
    const start = new Date(form.start.value || Date.now());
    form.zone.value = formatZoneOffset(start);
  });
}

// formatZoneOffset returns the offset of the browser's zone at a time, such as "+05:30".
function formatZoneOffset(time) {
  const minutesEast = -time.getTimezoneOffset();
  const sign = minutesEast < 0 ? "-" : "+";
  const minutes = Math.floor(Math.abs(minutesEast));
  return `${sign}${twoDigits(Math.floor(minutes / 60))}:${twoDigits(minutes % 60)}`;
}

// The editor

// When the editor jumps to a line, it shows about this many lines above it.
const CONTEXT_LINES = 8;

// setUpEditor numbers the lines of the text area, marks the lines that have mistakes, and makes Ctrl+Enter submit the form.
function setUpEditor(textArea) {
  const gutter = textArea.previousElementSibling;
  let markedLines = findAll("[data-line]").map((mistake) => Number(mistake.dataset.line));

  drawLineNumbers(textArea, gutter, markedLines);
  if (markedLines.length > 0) {
    selectLine(textArea, gutter, markedLines[0]);
  }

  for (const link of findAll("[data-line] a")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      selectLine(textArea, gutter, Number(link.parentNode.dataset.line));
    });
  }

  textArea.addEventListener("input", () => {
    // Once a line has been added or removed, the marks would be at the wrong lines.
    if (linesOf(textArea).length !== gutter.childElementCount) {
      markedLines = [];
    }
    drawLineNumbers(textArea, gutter, markedLines);
  });

  textArea.addEventListener("scroll", () => {
    gutter.scrollTop = textArea.scrollTop;
  });

  textArea.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
      textArea.form.requestSubmit();
    }
  });
}

function linesOf(textArea) {
  return textArea.value.split("\n");
}

function drawLineNumbers(textArea, gutter, markedLines) {
  const lineCount = linesOf(textArea).length;
  const labels = [];
  for (let lineNumber = 1; lineNumber <= lineCount; lineNumber++) {
    const label = document.createElement("div");
    label.textContent = lineNumber;
    label.classList.toggle("marked", markedLines.includes(lineNumber));
    labels.push(label);
  }

  gutter.replaceChildren(...labels);
  gutter.scrollTop = textArea.scrollTop;
}

// selectLine selects the text of a line, and scrolls to it. The first line has the number 1.
function selectLine(textArea, gutter, lineNumber) {
  const lines = linesOf(textArea);
  const line = lines[lineNumber - 1] ?? "";
  const end = lines.slice(0, lineNumber).join("\n").length;
  textArea.focus({ preventScroll: true });
  textArea.setSelectionRange(end - line.length, end);

  const lineHeight = gutter.firstChild.offsetHeight;
  textArea.scrollTop = lineHeight * (lineNumber - CONTEXT_LINES);
}

// Live updates of a job or a workflow

// The pause between two polls grows while nothing changes.
const MIN_PAUSE_SECONDS = 0.5;
const MAX_PAUSE_SECONDS = 10;
const PAUSE_GROWTH = 1.2;
const HIDDEN_TAB_PAUSE_SECONDS = 1;
const ERROR_PAUSE_SECONDS = 5;

// After a part of the log that is larger than this, more is probably waiting, so it is fetched without a pause.
const LARGE_LOG_PART_BYTES = 100_000;
// The page keeps only the end of a long log.
const MAX_LOG_CHARACTERS = 1_000_000;
// The log follows new output if it is scrolled to within this distance of its end.
const LOG_END_PIXELS = 40;
// These are the codes with which programs colour their output. jobs.go has the same pattern.
const TERMINAL_ESCAPE = /\x1b\[[0-9;]*[A-Za-z]/g;

async function fetchOrThrow(url) {
  const response = await fetch(url, { redirect: "manual" });

  // A redirect means that the session has ended. Reloading the page leads to the sign-in.
  if (response.type === "opaqueredirect") {
    location.reload();
  }
  if (!response.ok) {
    throw new Error(response.statusText);
  }
  return response;
}

// StateView keeps the part of the page that shows the state of a job or a workflow up to date.
class StateView {
  constructor(element) {
    this.element = element;
    this.html = undefined;
  }

  // isLive reports whether the state may still change.
  isLive() {
    return this.element.querySelector("[data-live]") !== null;
  }

  // update fetches the state, and returns whether it has changed.
  async update() {
    if (!this.isLive()) {
      return false;
    }

    const response = await fetchOrThrow(this.element.dataset.from);
    const html = await response.text();
    if (html === this.html) {
      return false;
    }
    this.show(html);
    return true;
  }

  // show replaces the content. It keeps the keyboard's focus, and the sideways scrolling of the graph or table.
  show(html) {
    const hasFocus = this.element.contains(document.activeElement);
    const focusedText = hasFocus ? document.activeElement.textContent : null;
    const scrollLeft = this.element.querySelector(".scrolls")?.scrollLeft;

    // This is safe, because our own server made the HTML and escaped all that is in it.
    this.element.innerHTML = html;
    this.html = html;

    const sameControl = findAll("a, button", this.element).find((control) => control.textContent === focusedText);
    sameControl?.focus({ preventScroll: true });
    this.element.querySelector(".scrolls")?.scrollTo(scrollLeft, 0);
    showLocalTimes(this.element);
  }
}

// LogView appends a job's new output to the page.
class LogView {
  constructor(element) {
    this.element = element;
    this.offset = Number(element.dataset.offset);
    // One decoder reads all the parts, because a part may end in the middle of a character.
    this.decoder = new TextDecoder();
  }

  // update fetches the next part of the log, and returns its length in bytes.
  async update() {
    const response = await fetchOrThrow(`${this.element.dataset.from}?offset=${this.offset}`);
    const bytes = await response.arrayBuffer();
    if (bytes.byteLength > 0) {
      this.append(this.decoder.decode(bytes, { stream: true }));
      this.offset += bytes.byteLength;
    }
    return bytes.byteLength;
  }

  append(text) {
    const element = this.element;
    const wasAtEnd = element.scrollHeight - element.scrollTop < element.clientHeight + LOG_END_PIXELS;

    const wholeText = element.textContent + text.replace(TERMINAL_ESCAPE, "");
    element.textContent = wholeText.slice(-MAX_LOG_CHARACTERS);
    if (wasAtEnd) {
      element.scrollTop = element.scrollHeight;
    }
  }
}

// pollOnce updates the state, and then the log if the page has one. In this order, the log of a job that has ended is complete.
async function pollOnce(stateView, logView) {
  const stateChanged = await stateView.update();
  const logBytes = logView ? await logView.update() : 0;

  // Once the job has ended, its log is read until a part is empty.
  const isReadingRest = !stateView.isLive() && logBytes > 0;
  return {
    changed: stateChanged || logBytes > 0,
    hasMore: isReadingRest || logBytes > LARGE_LOG_PART_BYTES,
  };
}

// keepUpToDate polls until the state can change no more and the whole log has been read. logElement may be null.
async function keepUpToDate(stateElement, logElement) {
  const stateView = new StateView(stateElement);
  const logView = logElement ? new LogView(logElement) : null;
  let hasMore = logElement?.hasAttribute("data-more");
  let pause = MIN_PAUSE_SECONDS;

  while (stateView.isLive() || hasMore) {
    await sleep(hasMore ? 0 : pause);

    if (document.hidden) {
      await sleep(HIDDEN_TAB_PAUSE_SECONDS);
    } else {
      try {
        const result = await pollOnce(stateView, logView);
        hasMore = result.hasMore;
        pause = result.changed ? MIN_PAUSE_SECONDS : pause;
      } catch {
        // The planner may be restarting, so the loop must go on even if the job has ended.
        hasMore = true;
        await sleep(ERROR_PAUSE_SECONDS);
      }
    }
    pause = Math.min(pause * PAUSE_GROWTH, MAX_PAUSE_SECONDS);
  }
}

// Forms

// confirmSubmit asks the question that a button has in data-confirm, and stops the form if the user says no.
function confirmSubmit(event) {
  const question = event.submitter?.dataset.confirm;
  if (question && !confirm(question)) {
    event.preventDefault();
  }
}

// limitUploadSize makes the browser refuse files that are too large before it sends them.
function limitUploadSize(fileInput) {
  fileInput.addEventListener("change", () => {
    const totalBytes = [...fileInput.files].reduce((sum, file) => sum + file.size, 0);
    const isTooLarge = totalBytes > Number(fileInput.dataset.largest);
    fileInput.setCustomValidity(isTooLarge ? "That is more than a page can upload." : "");
  });
}

// Start-up. Each line applies only to the pages that have such an element.

document.addEventListener("submit", confirmSubmit);
findAll("[data-largest]").forEach(limitUploadSize);
showLocalTimes(document);
findAll(".offers").forEach(startCountdowns);
findAll("#ask").forEach(useLocalZone);
findAll("#request").forEach(setUpEditor);
findAll("#state").forEach((element) => keepUpToDate(element, document.querySelector("#log")));
