// Every page works without this. It adds local times, countdowns, line numbers and live updates.
"use strict";

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const sleep = (seconds) => new Promise((wake) => setTimeout(wake, seconds * 1000));

function localTimes(within) {
  const day = { day: "numeric", month: "short" };
  const clock = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
  for (const time of all("time", within)) {
    const at = new Date(time.dateTime);
    if (at.getTimezoneOffset() === 0) continue;
    const year = at.getFullYear() === new Date().getFullYear() ? {} : { year: "numeric" };
    const utc = document.createElement("small");
    const otherDay = at.getDate() === at.getUTCDate() ? {} : day;
    utc.textContent = `(${at.toLocaleString(undefined, { ...otherDay, ...clock, timeZone: "UTC" })} UTC)`;
    time.replaceChildren(at.toLocaleString(undefined, { ...day, ...year, ...clock }), " ", utc);
  }
}

// Counts by the planner's clock, since the browser's may be wrong.
function countDown(offers) {
  const behind = new Date(offers.dataset.now) - Date.now();
  const tick = () => {
    for (const label of all("[data-expires]", offers)) {
      const left = Math.floor((new Date(label.dataset.expires) - Date.now() - behind) / 1000);
      label.textContent = left > 0 ? `expires in ${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}` : "expired";
      for (const button of all("button", label.closest(".offer"))) button.disabled = left <= 0;
    }
  };
  tick();
  setInterval(tick, 1000);
}

function sayZone(form) {
  const hint = form.querySelector("#start-hint:not(.wrong)");
  if (hint) hint.textContent = hint.textContent.replace("In UTC", "In your own time zone");
  form.addEventListener("submit", () => {
    const east = -new Date(form.start.value || Date.now()).getTimezoneOffset();
    const two = (n) => String(Math.floor(n)).padStart(2, "0");
    form.zone.value = `${east < 0 ? "-" : "+"}${two(Math.abs(east) / 60)}:${two(Math.abs(east) % 60)}`;
  });
}

function numberLines(text) {
  const gutter = text.previousElementSibling;
  let marked = all("[data-line]").map((mistake) => Number(mistake.dataset.line));
  const draw = () => {
    gutter.replaceChildren(...text.value.split("\n").map((_, i) => {
      const line = document.createElement("div");
      line.textContent = i + 1;
      line.classList.toggle("marked", marked.includes(i + 1));
      return line;
    }));
    gutter.scrollTop = text.scrollTop;
  };
  const goTo = (number) => {
    const lines = text.value.split("\n");
    const end = lines.slice(0, number).join("\n").length;
    text.focus({ preventScroll: true });
    text.setSelectionRange(end - (lines[number - 1] ?? "").length, end);
    text.scrollTop = gutter.firstChild.offsetHeight * (number - 8);
  };
  draw();
  if (marked.length) goTo(marked[0]);
  for (const link of all("[data-line] a")) {
    link.addEventListener("click", (event) => { event.preventDefault(); goTo(Number(link.parentNode.dataset.line)); });
  }
  text.addEventListener("input", () => {
    if (text.value.split("\n").length !== gutter.childElementCount) marked = []; // they have moved
    draw();
  });
  text.addEventListener("scroll", () => { gutter.scrollTop = text.scrollTop; });
  text.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) text.form.requestSubmit();
  });
}

async function get(url) {
  const reply = await fetch(url, { redirect: "manual" });
  if (reply.type === "opaqueredirect") location.reload(); // to sign in again
  if (!reply.ok) throw new Error(reply.statusText);
  return reply;
}

// Reads the state before the log, if there is one, so that the log of a job that has ended is whole.
async function follow(state, log) {
  const decoder = new TextDecoder();
  const live = () => state.querySelector("[data-live]");
  let offset = Number(log?.dataset.offset);
  let shown;
  for (let pause = 0.5, more = log?.hasAttribute("data-more"); live() || more; pause = Math.min(pause * 1.2, 10)) {
    await sleep(more ? 0 : pause);
    if (document.hidden) { await sleep(1); continue; }
    try {
      const page = live() ? await (await get(state.dataset.from)).text() : shown;
      if (page !== shown) {
        const focused = state.contains(document.activeElement) && document.activeElement.textContent;
        const scrolled = state.querySelector(".scrolls")?.scrollLeft;
        state.innerHTML = shown = page; // which the server has made, and escaped
        all("a, button", state).find((control) => control.textContent === focused)?.focus({ preventScroll: true });
        state.querySelector(".scrolls")?.scrollTo(scrolled, 0);
        localTimes(state);
        pause = 0.5;
      }
      more = false;
      if (!log) continue;
      const bytes = await (await get(`${log.dataset.from}?offset=${offset}`)).arrayBuffer();
      more = bytes.byteLength > 100_000 || (!live() && bytes.byteLength > 0);
      if (bytes.byteLength === 0) continue;
      const atEnd = log.scrollHeight - log.scrollTop < log.clientHeight + 40;
      const text = decoder.decode(bytes, { stream: true }).replace(/\x1b\[[0-9;]*[A-Za-z]/g, "");
      log.textContent = (log.textContent + text).slice(-1_000_000);
      if (atEnd) log.scrollTop = log.scrollHeight;
      [offset, pause] = [offset + bytes.byteLength, 0.5];
    } catch {
      more = true; // the planner may be restarting
      await sleep(5);
    }
  }
}

document.addEventListener("submit", (event) => {
  const question = event.submitter?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});
for (const input of all("[data-largest]")) {
  input.addEventListener("change", () => {
    const size = [...input.files].reduce((sum, file) => sum + file.size, 0);
    input.setCustomValidity(size > Number(input.dataset.largest) ? "That is more than a page can upload." : "");
  });
}
localTimes(document);
all(".offers").forEach(countDown);
all("#ask").forEach(sayZone);
all("#request").forEach(numberLines);
all("#state").forEach((state) => follow(state, document.querySelector("#log")));
